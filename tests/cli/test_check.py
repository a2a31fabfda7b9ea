import json
from functools import partial
from pathlib import Path

import pytest

from divseg_engine.jobs.checking import measuring
from divseg_engine.jobs.checking.job import CheckJob
from divseg_engine.jobs.fewshot_trainer import FewShotTrainer
from divseg_engine.project.labels.findings import dismissed
from tests.cli.scenes import run
from tests.jobs.checking.shapes import make_project, plant_mistakes

COMMAND = "check photos --jobs 1 --json found.json"


@pytest.fixture
def project():
    return make_project(Path("photos"))


def found():
    return json.loads(Path("found.json").read_text())


def files():
    return {path: path.read_bytes() for path in Path("photos").rglob("*") if path.is_file()}


def test_each_kind_is_found_and_a_second_run_measures_nothing(project, capsys, monkeypatch):
    planted, before = plant_mistakes(project), files()
    assert run(COMMAND) == 0
    first = found()
    assert {each["kind"]: each["photo"] for each in first[:4]} == planted
    assert [x["score"] for x in first] == sorted((x["score"] for x in first), reverse=True)
    assert next(x for x in first if x["kind"] == "class")["box"] == [16, 12, 45, 41]
    printed = capsys.readouterr().out
    assert "This is labelled “square”, but looks like “disc”." in printed
    assert "divseg model download" in printed and files() == before
    monkeypatch.delattr(measuring, "outline_misfit")
    assert run(COMMAND) == 0 and found() == first


def test_dismissed_findings_stay_dismissed(project):
    planted = plant_mistakes(project)
    job = CheckJob(project, "basic")
    job.learn(FewShotTrainer(project, "basic"))
    job.run(job.names)
    for finding in job.rank().findings:
        project.update(finding.photo, partial(dismissed, [finding], project.classes))
    assert run(COMMAND) == 0
    assert not {(each["kind"], each["photo"]) for each in found()} & set(planted.items())


def test_right_labels_have_no_findings_and_a_damaged_file_is_named(project, capsys):
    project.labels_path("1.png").write_text("{")
    assert run(COMMAND) == 2 and found() == []
    assert "1.png" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("photos --json photos/0.png", "no list of findings"),
        ("photos --json photos/divseg-labels/new.json", "inside the folder of labels"),
        ("photos --model full", "divseg model download"),
        ("empty", "nothing to check"),
    ],
)
def test_bad_input_is_refused_before_any_work(project, capsys, options, cause):
    Path("empty").mkdir()
    before = files()
    assert run(f"check {options}") == 2
    assert cause in capsys.readouterr().err and files() == before
