"""The drafting job with a source of a few lines, as a new source would be written."""

from dataclasses import dataclass

import numpy as np
import pytest
from PIL import Image

from divseg_engine.core.errors import InputError
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.photo import Photo
from divseg_engine.jobs.drafting import DraftingJob, DraftSource
from divseg_engine.jobs.workers import WorkerOptions
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject


@dataclass(frozen=True)
class BrightPixels(DraftSource):
    name = "bright"

    class_id: int
    threshold: int

    @property
    def stamp(self):
        return str(self.threshold)

    def drafts(self, task, cancel):
        bright = Photo(task.files["photo"], task.display).pixels()[..., 0] >= self.threshold
        if not bright.any():
            raise InputError(f"{task.files['photo']}: it is too dark")
        return [LabelObject(0, self.class_id, Mask.from_array(bright), score=0.5)] * 2


@pytest.fixture
def project(tmp_path):
    ramp = np.tile(np.arange(0, 200, 10, dtype=np.uint8), (10, 1))
    for name, pixels in {"a.png": ramp, "b.png": ramp[:, ::-1], "dark.png": ramp // 100}.items():
        Image.fromarray(pixels).save(tmp_path / name)
    return LabelProject.open(tmp_path)


def draft(project, threshold, workers):
    source = BrightPixels(project.ensure_classes(["lamp"])["lamp"], threshold)
    job = DraftingJob(project, "basic", lambda name: source)
    job.run(job.plan(), workers=workers)
    return job


@pytest.mark.parametrize("workers", [None, WorkerOptions(processes=1)])
def test_a_source_gets_storing_resuming_and_the_duplicate_rule_from_the_job(project, workers):
    def areas(name):
        return [(item.mask.area, item.draft) for item in project.read(name).objects]

    report = draft(project, 100, workers).report()
    assert report.headline == "Looked at 2 photos, and made 2 drafts in 2 photos; 1 failed"
    assert report.skipped == [f"{project.photo_path('dark.png')}: it is too dark"]
    assert areas("a.png") == areas("b.png") == [(100, True)]
    assert draft(project, 100, workers).finished == 0
    project.update("b.png", lambda labels: labels.accepting([1]))
    assert draft(project, 120, workers).finished == 2
    assert (areas("a.png"), areas("b.png")) == ([(80, True)], [(100, False)])
