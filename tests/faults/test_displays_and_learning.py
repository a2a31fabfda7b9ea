"""What was learned from a photo is learned again when its bands or its contrast change."""

from divseg_engine.cli.main import main
from divseg_engine.imaging.display import Display
from divseg_engine.project.project import LabelProject
from tests.gui.features.suggest.test_learning import label
from tests.gui.scenes import write_photo
from tests.jobs.tracking.synthetic_clip import SyntheticClip, boxes


def test_suggest_looks_again_when_an_example_is_shown_in_another_way(tmp_path, capsys):
    for seed, name in enumerate(("a.png", "b.png")):
        write_photo(tmp_path / name, seed)
    label(tmp_path, "a.png")

    def looks():
        assert main(["suggest", str(tmp_path), "--model", "basic", "--jobs", "1"]) == 0
        return "Looked at 1 photo" in capsys.readouterr().out

    assert looks() and not looks()
    LabelProject.open(tmp_path).set_display("a.png", Display(contrast=0.5))
    assert looks() and not looks()


def test_track_runs_again_when_the_frames_are_shown_in_another_way(tmp_path, capsys):
    SyntheticClip(tmp_path / "clip", boxes(3)).accept(0)

    def runs():
        assert main(["track", str(tmp_path / "clip"), "--model", "basic"]) == 0
        return "Nothing new" not in capsys.readouterr().out

    assert runs() and not runs()
    LabelProject.open(tmp_path / "clip").set_display(None, Display((2, 1, 0)))
    assert runs() and not runs()
