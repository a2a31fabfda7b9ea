"""`divseg suggest` with the lightest model, on orange discs."""

import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from divseg_engine.core.errors import Cancelled
from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.jobs.sources.suggest import suggest_job
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from tests.cli.scenes import SHAPE, run, save
from tests.measures import iou
from tests.project.labelled import contents

COMMAND = "suggest photos --model basic"
DISCS = {
    "0.png": [(30, 30), (90, 60)],
    "1.png": [(40, 60), (100, 30)],
    "2.png": [(64, 48)],
    "3.png": [(25, 65), (95, 35)],
    "4.png": [],
}


def discs(name):
    y, x = np.indices(SHAPE)
    return [np.hypot(x - cx, y - cy) < 15 for cx, cy in DISCS[name]]


def accept(project, name):
    class_id = project.ensure_classes(["disc"])["disc"]
    masks = enumerate(map(Mask.from_array, discs(name)), 1)
    objects = tuple(LabelObject(number, class_id, mask) for number, mask in masks)
    project.update(name, lambda labels: replace(labels, objects=objects, done=True))


@pytest.fixture
def project():
    for seed, name in enumerate(DISCS):
        pixels = np.random.default_rng(seed).integers(0, 16, (*SHAPE, 3)) + np.array([30, 60, 130])
        for disc in discs(name):
            pixels[disc] += (190, 60, -100)
        save(Path("photos", name), pixels.astype(np.uint8))
    project = LabelProject.open(Path("photos"))
    accept(project, "0.png")
    return project


def assert_drafted(project, *names):
    for name in names:
        drafts = sorted(project.read(name).drafts, key=lambda item: item.mask.box)
        for item, disc in zip(drafts, discs(name), strict=True):
            assert iou(item.mask, Mask.from_array(disc)) > 0.8
            assert (item.source, 0 < item.score <= 1) == ("suggest", True)


def test_a_folder_is_drafted_once(project, capsys):
    assert run(f"{COMMAND} --jobs 1") == 0
    assert "Looked at 4 photos, and made 5 drafts in 3 photos" in capsys.readouterr().out
    assert_drafted(project, "1.png", "2.png", "3.png", "4.png")
    before = contents(project.folder)
    assert run(COMMAND) == 0
    assert "nothing has been learnt since (4 photos)" in capsys.readouterr().out
    assert contents(project.folder) == before


def test_a_new_example_makes_it_look_again_and_verdicts_hold(project, capsys):
    run(f"{COMMAND} --jobs 1")
    project.update("1.png", lambda labels: labels.accepting([1]).rejecting([2]))
    capsys.readouterr()
    run(f"{COMMAND} --jobs 1")
    assert "Looked at 4 photos" in capsys.readouterr().out
    labels = project.read("1.png")
    assert (len(labels.accepted), len(labels.rejected), labels.drafts) == (1, 1, [])
    assert len(project.read("3.png").objects) <= 2


def test_a_replaced_photo_is_looked_at_again(project, capsys):
    run(f"{COMMAND} --jobs 1")
    save(Path("photos/4.png"), project.photo("2.png").pixels()[::-1])
    capsys.readouterr()
    run(f"{COMMAND} --jobs 1")
    assert "Looked at 1 photo, and made 1 draft" in capsys.readouterr().out


def test_bad_photos_are_named_and_the_rest_is_done(project, capsys):
    Path("photos/1.png").write_bytes(Path("photos/1.png").read_bytes()[:2000])
    Path("photos/5.jpg").write_text("no photo")
    project.labels_path("3.png").write_text("{ half")
    assert run(f"{COMMAND} --jobs 1") == 2
    said = capsys.readouterr()
    assert [said.err.count(name) for name in ("1.png", "5.jpg", "3.png")] == [1, 1, 1]
    assert "3 failed" in said.out
    assert project.labels_path("3.png").read_text() == "{ half"
    assert_drafted(project, "2.png")


def test_with_nothing_accepted_it_says_what_to_do(project, capsys):
    shutil.rmtree(project.labels_folder)
    assert run(COMMAND) == 2
    assert "nothing has been accepted yet" in capsys.readouterr().err
    assert not project.labels_folder.exists()


def test_after_a_stop_the_photos_that_were_not_reached_come_first(project):
    cancel, seen = CancelToken(), []

    def on_photo(name):
        seen.append(name)
        assert_drafted(project, name)
        cancel.cancel()

    def suggest(names, **options):
        job = suggest_job(FewShotTrainer(project, "basic"))
        job.run(job.plan(names), **options)

    with pytest.raises(Cancelled):
        suggest(["3.png", "1.png"], on_photo=on_photo, cancel=cancel)
    accept(project, "2.png")
    suggest(["3.png", "2.png", "1.png"], on_photo=seen.append)
    assert seen == ["3.png", "1.png", "3.png"]


def test_workers_that_are_killed_leave_whole_files_and_the_next_run_ends_the_work(project):
    command = [sys.executable, "-m", "divseg_engine.cli", *COMMAND.split(), "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and len(project.scan().summaries) < 2:
            time.sleep(0.01)
        process.kill()
    assert len(project.scan().summaries) >= 2
    assert run(f"{COMMAND} --jobs 1") == 0
    assert_drafted(project, "1.png", "2.png", "3.png", "4.png")


def test_a_dask_cluster_drafts_the_folder(project):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        assert run(f"{COMMAND} --scheduler {cluster.scheduler_address}") == 0
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 4
    assert_drafted(project, "1.png", "2.png", "3.png", "4.png")
