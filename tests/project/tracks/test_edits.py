import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine.core.errors import Cancelled, InputError
from divseg_engine.core.tasks import CancelToken
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.tracks import edits
from divseg_engine.project.tracks.changes import put_in_track
from divseg_engine.project.tracks.writing import read_table, take_back, write_edit
from tests.project.tracks.drawn import make_clip, on_disk, put, square


def do(project, clip, edit, *arguments):
    if edit is edits.split:
        arguments = (*arguments, lambda: project.new_tracks(1)[0])
    return write_edit(project, clip, lambda table: edit(table, *arguments))


def everything(project, clip):
    labels = [project.load(name).labels for name in clip.names]
    return [(set(each.objects), set(each.rejected), each.job_notes) for each in labels]


def cuts(project, clip, track):
    return [frames.start for frames in read_table(project, clip).row(track).segments[1:]]


def classes_of(project, clip, track):
    objects = (item for name in clip.names for item in project.load(name).labels.objects)
    return {project.classes[item.class_id].name for item in objects if item.track == track}


def test_a_split_walls_both_halves_and_a_join_makes_them_whole(tmp_path):
    project, clip = make_clip(tmp_path, "Add?-xd")
    before = everything(project, clip)
    do(project, clip, edits.split, 1, 3)
    assert on_disk(tmp_path) == {1: "Add....", 2: "...?--d"}
    assert cuts(project, clip, 1) == cuts(project, clip, 2) == [3]
    do(project, clip, edits.join, 1, 2)
    assert everything(project, clip) == before


def test_a_join_keeps_what_a_person_said(tmp_path):
    project, clip = make_clip(tmp_path, "AAd?x-.", "dAAddd-")
    do(project, clip, edits.join, 1, 2)
    assert on_disk(tmp_path) == {1: "AAAddd-"}
    masks = [project.read(name).objects[0].mask for name in clip.names[:3]]
    assert masks == [square(1, 0), square(1, 1) | square(2, 1), square(2, 2)]
    assert classes_of(project, clip, 1) == {"cat"}
    assert not project.read(clip.names[4]).rejected


def test_ends_remove_the_masks_beyond_and_outlast_a_join_across_a_gap(tmp_path):
    project, clip = make_clip(tmp_path, "Addd-xd", "ddddddA")
    do(project, clip, edits.end, 1, 1)
    do(project, clip, edits.begin, 2, 5)
    assert on_disk(tmp_path) == {1: "Ad.....", 2: ".....dA"}
    do(project, clip, edits.join, 1, 2)
    assert cuts(project, clip, 1) == [2, 5] and read_table(project, clip).row(1).is_finished
    do(project, clip, edits.reopen, 1)
    assert not cuts(project, clip, 1) and not read_table(project, clip).row(1).is_finished


def test_a_stretch_is_accepted_for_the_named_tracks_alone(tmp_path):
    project, clip = make_clip(tmp_path, "Ad?-dd", "Addddd")
    assert do(project, clip, edits.accept, [1], range(5)).edit.text == "Accepted 3 drafts"
    assert on_disk(tmp_path) == {1: "AAA-Ad", 2: "Addddd"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((edits.split, 1, 0), "needs masks before"),
        ((edits.split, 1, 2), "needs masks before"),
        ((edits.join, 1, 1), "another track"),
        ((edits.end, 7, 1), "no mask"),
        ((edits.accept, [1], range(1)), "no drafts"),
    ],
)
def test_an_edit_that_means_nothing_says_why(tmp_path, arguments, cause):
    project, clip = make_clip(tmp_path, "Ad-")
    with pytest.raises(InputError, match=cause):
        do(project, clip, *arguments)


_TRACK, _PLACE = st.integers(1, 3), st.integers(0, 3)
_EDITS = st.one_of(
    st.tuples(st.sampled_from([edits.split, edits.end, edits.begin]), _TRACK, _PLACE),
    st.tuples(st.just(edits.join), _TRACK, _TRACK),
    st.tuples(st.sampled_from([edits.delete, edits.reopen]), _TRACK),
    st.tuples(st.just(edits.reclassify), _TRACK, st.integers(1, 2)),
    st.tuples(st.just(edits.accept), st.sets(_TRACK), st.builds(range, _PLACE, st.just(4))),
)


@settings(max_examples=20)
@given(
    st.lists(st.text("AAdd?-x.", min_size=4, max_size=4), min_size=2, max_size=3),
    st.lists(_EDITS, min_size=1, max_size=4),
)
def test_any_edits_leave_one_mask_a_track_and_are_undone_in_turn(tmp_path_factory, rows, steps):
    project, clip = make_clip(tmp_path_factory.mktemp("clip"), *rows)
    done = []
    for step in steps:
        before = everything(project, clip)
        with suppress(InputError):
            done.append((before, do(project, clip, *step)))
        for objects, _, _ in everything(project, clip):
            assert len({item.track for item in objects}) == len(objects)
    for before, written in reversed(done):
        take_back(project, written)
        assert everything(project, clip) == before


def test_an_undo_takes_along_what_was_tracked_since_and_keeps_corrections(tmp_path):
    project, clip = make_clip(tmp_path, "Addd-.")
    dog = project.classes.named("dog").id
    split = do(project, clip, edits.split, 1, 2)
    renamed = do(project, clip, edits.reclassify, 2, dog)
    project.put_drafts(
        clip.names[2], "track", [LabelObject(0, dog, square(3, 0), score=1, track=2)]
    )
    for frame in (4, 5):
        put(project, clip.names[frame], 2, "d", dog)

    def correct(labels):
        return replace(
            labels, objects=(replace(labels.objects[0], mask=square(4, 0), draft=False),)
        )

    project.update(clip.names[3], correct)
    take_back(project, renamed)
    assert classes_of(project, clip, 2) == {"cat"}
    take_back(project, split)
    assert on_disk(tmp_path) == {1: "AddAdd"} and not cuts(project, clip, 1)
    assert project.read(clip.names[3]).objects[0].mask == square(4, 0)


def test_an_object_takes_the_place_of_the_tracks_draft_or_rejection(tmp_path):
    project, clip = make_clip(tmp_path, "Adx")
    for name in clip.names[1:]:
        project.update(name, lambda labels: labels.with_all([LabelObject(9, 2, square(3, 0))]))
        labels = project.update(name, partial(put_in_track, object_id=9, track=1, class_id=1))
        assert [(item.id, item.class_id) for item in (*labels.objects, *labels.rejected)] == [
            (9, 1)
        ]
    assert on_disk(tmp_path) == {1: "AAA"}


def test_a_cancelled_edit_changes_nothing(tmp_path):
    project, clip = make_clip(tmp_path, "Addd")
    cancel = CancelToken()
    with pytest.raises(Cancelled):
        write_edit(
            project, clip, partial(edits.delete, track=1), lambda *_: cancel.cancel(), cancel
        )
    assert on_disk(tmp_path) == {1: "Addd"}


_KILLED = """
import itertools, os, pathlib, sys
from divseg_engine.project.tracks import edits, writing
from divseg_engine.project.project import LabelProject
from divseg_engine.imaging.clips import clips_of

project = LabelProject.open(pathlib.Path(sys.argv[1]))
calls, move = itertools.count(), pathlib.Path.replace
(clip,) = clips_of(project.folder, project.photos())

def replace(path, target):
    if (".pending" in path.parts) == (sys.argv[2] == "late") and next(calls) == 2:
        os._exit(9)
    return move(path, target)

pathlib.Path.replace = replace
writing.write_edit(project, clip, lambda table: edits.split(table, 1, 2, lambda: 2))
"""


@pytest.mark.parametrize(
    ("when", "tracks"), [("early", {1: "Addddd"}), ("late", {1: "Ad....", 2: "..dddd"})]
)
def test_a_kill_half_way_leaves_all_of_an_edit_or_none(tmp_path, when, tracks):
    make_clip(tmp_path, "Addddd")
    command = [sys.executable, "-c", _KILLED, tmp_path, when]
    assert subprocess.run(command, cwd=Path(__file__).parents[3]).returncode == 9
    assert on_disk(tmp_path) == tracks
