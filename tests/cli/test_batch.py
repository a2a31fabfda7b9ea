import socket
from dataclasses import replace
from pathlib import Path

import distributed
import pytest

from divseg_engine.project.labels.job_notes import NO_JOB_NOTES
from divseg_engine.project.project import LabelProject
from tests.cli.scenes import DISC, PHOTO, SCRIBBLES, run, save
from tests.measures import iou
from tests.transfer.projects import contents

COMMAND = "segment photos --scribbles strokes -m 2"
GOOD = ["a.jpg", "b.png", "sub/a.png"]


@pytest.fixture(autouse=True)
def files(in_empty_folder):
    for name in (*GOOD, "unmarked.png"):
        save(Path("photos", name), PHOTO)
    for name in ("a.png", "b_scribbles.png", "sub/a.png"):
        save(Path("strokes", name), SCRIBBLES)


def add_bad_photo():
    Path("photos/0.jpg").write_text("no photo")
    save(Path("strokes/0.png"), SCRIBBLES)


def images(folder):
    return {name: data for name, data in contents(Path(folder)).items() if name.endswith(".png")}


def test_processes_carry_on_past_a_bad_file_and_agree_with_one(capfd):
    add_bad_photo()
    assert run(f"{COMMAND} --out many --jobs 2") == 2
    said = capfd.readouterr()
    assert "0.jpg: not an image" in said.err and "Segmenting: 4/4" in said.err
    assert "Segmented 3 photos, 1 failed" in said.out and "no scribbles file (1 photo)" in said.out
    assert {name.rpartition("/")[0] for name in images("many")} == {"a", "b", "sub/a"}
    run(f"{COMMAND} --out one --jobs 1")
    assert images("many") == images("one")


def test_a_second_run_does_only_what_is_missing_or_changed(capsys):
    def segmented(options=""):
        assert run(f"{COMMAND} --out photos/results --jobs 1 {options}") == 0
        return int(capsys.readouterr().out.split()[1])

    assert [segmented(), segmented()] == [3, 0]
    Path("photos/results/a/proposal-2.png").unlink()
    save(Path("strokes/sub/a.png"), SCRIBBLES & 1)
    assert [segmented(), segmented("--redo"), segmented("--spread 2")] == [2, 3, 3]
    assert len(LabelProject.open(Path("photos")).photos()) == 4


def test_drafts_wait_for_review_and_never_replace_accepted_work(capsys):
    for name in GOOD:
        save(Path("maps", name).with_suffix(".png"), DISC)
    command = "segment photos --probability maps --drafts --class disc --jobs 1"
    assert run(command) == 0
    project = LabelProject.open(Path("photos"))
    for name in GOOD:
        [draft] = project.read(name).objects
        assert draft.draft and iou(draft.mask.to_array(), DISC) > 0.9
    assert run("export photos --format coco --out set") == 2
    accepted = (replace(draft, draft=False),)
    project.update("b.png", lambda labels: replace(labels, objects=accepted))
    assert run(f"{command} --redo") == 0
    assert "added 2 drafts" in capsys.readouterr().out
    assert project.read("b.png").objects == accepted and len(project.read("a.jpg").objects) == 1


@pytest.mark.parametrize("out", ["", "--out out"])
def test_drafts_are_made_again_only_where_the_prompt_has_changed(capsys, out):
    def headline(name="disc"):
        assert run(f"{COMMAND} --drafts --class {name} --jobs 1 {out}") == 0
        return capsys.readouterr().out.splitlines()[0]

    assert headline() == "Segmented 3 photos, added 3 drafts"
    project = LabelProject.open(Path("photos"))
    project.update("b.png", lambda labels: labels.rejecting([1]))
    assert headline() == "Segmented 0 photos, added 0 drafts"
    save(Path("strokes/sub/a.png"), SCRIBBLES & 1)
    assert headline() == "Segmented 1 photo, added 1 draft"
    assert [len(project.read(name).objects) for name in GOOD] == [1, 0, 1]
    assert headline("ball") == "Segmented 3 photos, added 3 drafts"
    assert headline() == "Segmented 0 photos, added 0 drafts"


def test_drafts_that_have_no_stamp_are_made_again_and_not_doubled():
    command = f"{COMMAND} --drafts --jobs 1"
    assert run(command) == 0
    project = LabelProject.open(Path("photos"))
    before = project.update("a.jpg", lambda labels: replace(labels, job_notes=NO_JOB_NOTES))
    assert run(command) == 0
    assert project.read("a.jpg").objects == before.objects and project.read("a.jpg").job_notes


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--scribbles strokes/a.png --out out", "must name a folder"),
        ("--scribbles empty --out out", "no file there is named like a photo"),
        ("--scribbles strokes --out photos/sub", "photos are here"),
        ("--scribbles strokes --out out --model deep", "divseg model download"),
    ],
)
def test_a_mistake_is_told_once(capsys, options, cause):
    Path("empty").mkdir()
    assert run(f"segment photos {options}") == 2
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line


def test_a_dask_cluster_gives_the_same_files(capsys):
    add_bad_photo()
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        assert run(f"{COMMAND} --out remote --scheduler {cluster.scheduler_address}") == 2
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) == 4
    assert f"{Path('photos/0.jpg')}: not an image" in capsys.readouterr().err
    run(f"{COMMAND} --out local --jobs 1")
    assert contents(Path("remote")) == contents(Path("local"))


def test_a_scheduler_that_does_not_answer_is_named(capsys, monkeypatch):
    monkeypatch.setattr("divseg_engine.jobs.workers._CONNECT_SECONDS", 0.2)
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
        assert run(f"{COMMAND} --out out --scheduler {address}") == 2
    assert f"{address}: no Dask scheduler answers" in capsys.readouterr().err
