"""`divseg next` with the lightest model, on photos of three colours."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.fewshot.selection import representative_order
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from tests.cli.scenes import SHAPE, run, save
from tests.project.labelled import contents

KINDS = {"red": ((200, 40, 40), 4), "more/blue": ((40, 60, 200), 2), "green": ((40, 180, 60), 1)}


@pytest.fixture
def project():
    rng = np.random.default_rng(0)
    for kind, (colour, count) in KINDS.items():
        for number in range(count):
            pixels = rng.integers(0, 16, (*SHAPE, 3)) + colour
            save(Path("photos", f"{kind}-{number}.png"), pixels.astype(np.uint8))
    return LabelProject.open(Path("photos"))


def named(capsys, options="", status=0):
    assert run(f"next photos --model basic {options}") == status
    return capsys.readouterr().out.splitlines()


def kinds(names):
    return [name.split("-")[0] for name in names]


def test_each_kind_of_photo_is_named_once_and_no_file_changes(project, capsys):
    before = contents(Path("photos"))
    assert kinds(names := named(capsys, "-n 3")) == list(KINDS)
    assert named(capsys) == names[:1]
    assert len(set(named(capsys, "-n 500"))) == 7
    assert contents(Path("photos")) == before


def test_a_kind_that_is_labelled_comes_later(project, capsys):
    item = LabelObject(1, project.ensure_classes(["a"])["a"], Mask.from_box((1, 1, 9, 9), SHAPE))
    project.update("red-0.png", lambda labels: replace(labels, done=True))
    project.update("more/blue-0.png", lambda labels: labels.with_all([item]))
    names = named(capsys, "-n 7")
    assert (names[0], names[-1]) == ("green-0.png", "more/blue-0.png") and "red-0.png" not in names


def test_photos_that_all_have_objects_are_still_compared(project, capsys):
    item = LabelObject(1, project.ensure_classes(["a"])["a"], Mask.from_box((1, 1, 9, 9), SHAPE))
    for name in project.scan().names:
        project.update(name, lambda labels: labels.with_all([item]))
    assert kinds(named(capsys, "-n 3")) == list(KINDS)
    project.update("red-0.png", lambda labels: replace(labels, done=True))
    assert kinds(named(capsys, "-n 2")) == ["more/blue", "green"]


def test_nothing_is_named_when_all_is_done(project, capsys):
    for name in project.scan().names:
        project.update(name, lambda labels: replace(labels, done=True))
    assert named(capsys) == []


def test_a_bad_photo_is_reported_and_the_others_are_named(project, capsys):
    Path("photos/green-0.png").write_bytes(b"no photo")
    assert run("next photos --model basic -n 2") == 2
    out, err = capsys.readouterr()
    assert kinds(out.splitlines()) == ["red", "more/blue"] and "green-0.png" in err


@pytest.mark.parametrize("command", ["photos -n 0", "photos -n x", "absent"])
def test_bad_input_is_refused(project, command):
    assert run(f"next {command}") == 2


@given(st.lists(st.booleans(), max_size=12), st.integers(1, 15))
def test_a_longer_order_continues_a_shorter_one_without_labelled_photos(flags, count):
    rows = np.random.default_rng(count).normal(size=(len(flags), 4))
    rows, labelled = rows / np.linalg.norm(rows, axis=1, keepdims=True), np.array(flags, bool)
    whole = representative_order(rows, labelled, 99)
    assert sorted(whole) == np.flatnonzero(~labelled).tolist()
    assert representative_order(rows, labelled, count) == whole[:count]
