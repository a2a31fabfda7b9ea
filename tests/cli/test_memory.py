from pathlib import Path

import pytest
from PIL import Image

from divseg_engine.cli.main import main
from divseg_engine.imaging.photo import Photo
from divseg_engine.jobs import memory, workers
from divseg_engine.models import registry


def test_a_bigger_model_or_photo_leaves_room_for_fewer_workers(monkeypatch):
    monkeypatch.setattr(memory, "free_memory", lambda: 8 * 10**9)
    Image.new("1", (6000, 4000)).save("large.png")
    photos = [Photo(Path("absent.png")), Photo(Path("large.png"))]
    light, big = (memory.affordable_workers(c, []) for c in (registry.lightest(), registry.best()))
    assert light > big > memory.affordable_workers(registry.best(), photos) > 1


@pytest.mark.parametrize(
    ("limit", "options", "jobs"), [("max", [], 2), ("1000", [], 1), ("1000", ["--jobs", "2"], 2)]
)
def test_a_container_s_limit_lowers_the_default_jobs(monkeypatch, limit, options, jobs):
    Path("limit").write_text(f"{limit}\n")
    Path("photos").mkdir()
    for name in "ab":
        Image.new("RGB", (20, 20)).save(f"photos/{name}.png")
    asked, local_pool = [], workers.local_pool
    monkeypatch.setenv("DIVSEG_THREADS", "2")
    monkeypatch.setattr(memory, "_CONTAINER_LIMITS", ["limit"])
    monkeypatch.setattr(workers, "local_pool", lambda jobs: asked.append(jobs) or local_pool(1))
    assert main(["segment", "photos", "--click", "5,5", "--out", "out", *options]) == 0
    assert asked == [jobs]
