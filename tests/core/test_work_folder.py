from itertools import count

import pytest

from divseg_engine.core.files import work_folder


@pytest.mark.parametrize("step", range(3))
def test_a_swap_by_renames_that_fails_moves_nothing(tmp_path, monkeypatch, step):
    place, spare = tmp_path / "place", tmp_path / "work" / "spare"
    for folder in (place, spare):
        (folder / folder.name).mkdir(parents=True)
    rename, steps = work_folder.rename, count()

    def failing(old, new):
        if next(steps) == step:
            raise PermissionError
        return rename(old, new)

    monkeypatch.setattr(work_folder, "_swap_at_once", lambda *_: False)
    monkeypatch.setattr(work_folder, "rename", failing)
    with pytest.raises(PermissionError):
        work_folder.swap(place, spare)
    assert (place / "place").is_dir() and (spare / "spare").is_dir()
