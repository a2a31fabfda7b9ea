"""What a run stores, whatever the tracker."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine import Cancelled, CancelToken, InputError
from divseg_engine.imaging.clips import ClipRecord
from divseg_engine.jobs.tracking import run, track
from divseg_engine.project.tracks.table import end_key, searched_key
from tests.jobs.tracking.synthetic_clip import InkTracker, SyntheticClip, boxes


@pytest.fixture(autouse=True)
def use(monkeypatch):
    def choose(tracker):
        monkeypatch.setattr(run, "tracker_maker", lambda choice: tracker)

    choose(InkTracker)
    return choose


def worked(stage, stop_after=None, **options):
    """Return the indices of the frames whose labels a run changes, in order."""
    indices, cancel = [], CancelToken()

    def note(name):
        indices.append(stage.names.index(name))
        if len(indices) == stop_after:
            cancel.cancel()

    try:
        track(stage.project, on_frame=note, cancel=cancel, **options)
    except Cancelled:
        assert cancel.cancelled
    return indices


def smaller(stage, index, number=1):
    mask = stage.maps[index] == number
    return mask & np.roll(mask, 1, axis=1)


def test_objects_are_propagated_both_ways_as_drafts(tmp_path):
    stage = SyntheticClip(tmp_path, boxes(7, (1, 2)))
    stage.accept(3, 1, "cat"), stage.accept(3, 2, "dog")
    before, seen = stage.objects(3), []
    report = track(stage.project, progress=lambda *pair: seen.append(pair))
    assert "2 objects" in report.headline
    assert "12 drafts" in report.headline
    assert seen[-1] == (6, 6)
    assert [replace(item, track=None) for item in stage.objects(3)] == before
    for index in (0, 1, 2, 4, 5, 6):
        for item, source in zip(stage.objects(index), stage.objects(3), strict=True):
            assert (item.draft, item.source, item.score) == (True, "track", 0.9)
            assert (item.track, item.class_id) == (source.track, source.class_id)
            assert item.disagreement is not None
            assert stage.iou(index, item.track) == 1


def test_nothing_accepted_is_an_error_that_says_what_to_do(tmp_path):
    with pytest.raises(InputError, match="no photos"):
        track(SyntheticClip(tmp_path, []).project)
    with pytest.raises(InputError, match="accept it first"):
        track(SyntheticClip(tmp_path, boxes(2)).project)


def test_a_second_run_changes_nothing_and_nor_does_accepting_drafts(tmp_path):
    stage = SyntheticClip(tmp_path, boxes(8, hidden={(5, 1)}))
    stage.accept(1)
    worked(stage)
    for index in (2, 3):
        stage.change(index, lambda labels: labels.accepting([x.id for x in labels.drafts]))
    files = stage.files()
    assert worked(stage) == []
    assert stage.files() == files


def test_frames_that_the_released_version_tracked_are_up_to_date(tmp_path):
    stage = SyntheticClip(tmp_path, boxes(3))
    stage.accept(0, track=1)
    released = {"track:1": "241f9785077e"}
    stage.change(1, lambda labels: replace(labels, job_notes=labels.job_notes | released))
    assert worked(stage) == [2]


def test_a_hidden_object_is_marked_as_looked_for(tmp_path):
    stage = SyntheticClip(tmp_path, boxes(5, hidden={(2, 1), (3, 1)}))
    stage.accept(0)
    assert "out of sight 2 times" in track(stage.project).notes[0]
    assert stage.tracks() == [[1], [1], [], [], [1]]
    assert searched_key(1) in stage.project.read(stage.names[2]).job_notes


def test_a_stopped_run_has_stored_what_it_showed_and_goes_on(tmp_path):
    stage = SyntheticClip(tmp_path, boxes(9))
    stage.accept(2)
    assert worked(stage, stop_after=4) == [2, 3, 4, 5]
    assert stage.tracks() == [[]] * 2 + [[1]] * 4 + [[]] * 3
    assert worked(stage) == [6, 7, 8, 1, 0]


def test_a_correction_redoes_the_frames_nearest_to_it_and_those_first(tmp_path):
    stage = SyntheticClip(tmp_path, boxes(30))
    stage.accept(0)
    worked(stage)
    stage.accept(12, mask=smaller(stage, 12), track=1)
    corrected = stage.objects(12)
    indices = worked(stage, around=stage.names[12])
    assert indices[:4] == [13, 11, 14, 10]
    assert sorted(indices) == [*range(7, 12), *range(13, 30)]
    assert stage.objects(12) == corrected


def test_an_object_drawn_over_a_draft_corrects_its_track(tmp_path):
    stage = SyntheticClip(tmp_path, boxes(6))
    stage.accept(0)
    worked(stage)
    stage.accept(4, mask=smaller(stage, 4))
    worked(stage)
    assert stage.tracks() == [[1]] * 6
    assert not stage.objects(4)[0].draft


def test_rejected_done_and_edited_frames_stay_as_they_are(tmp_path):
    stage = SyntheticClip(tmp_path, boxes(8))
    stage.accept(0)
    stage.change(6, lambda labels: replace(labels, done=True))
    worked(stage)
    stage.change(2, lambda labels: labels.rejecting([x.id for x in labels.drafts]))
    edited = replace(stage.objects(4)[0], edited=True, mask=stage.objects(5)[0].mask)
    stage.change(4, lambda labels: replace(labels, objects=(edited,)))
    stage.accept(0, mask=smaller(stage, 0), track=1)
    assert {1, 3, 5, 7} <= set(worked(stage))
    assert stage.tracks() == [[1], [1], [], [1], [1], [1], [], [1]]
    assert stage.objects(4) == [edited]
    stage.change(6, lambda labels: replace(labels, done=False))
    assert worked(stage) == [6]


def test_no_track_passes_its_end_or_leaves_its_clip(tmp_path):
    names = [f"{title}_{n:06}.png" for title in ("a", "b", "more/a") for n in range(4)]
    stage = SyntheticClip(tmp_path, boxes(12), names=names)
    for title in "ab":
        ClipRecord("clip.mp4", title).write(tmp_path / f"{title}.clip.json")
    stage.accept(5, track=7)
    stage.stamp(6, end_key(7))
    assert "2 other clips" in track(stage.project).notes[-1]
    assert stage.tracks() == [[]] * 4 + [[7]] * 3 + [[]] * 5


def test_the_same_object_outlined_twice_is_one_track_and_another_is_its_own(tmp_path):
    stage = SyntheticClip(tmp_path, boxes(10, (1, 2)))
    stage.accept(1, 1), stage.accept(5, 1), stage.accept(5, 2), stage.accept(8, 2)
    stage.change(8, lambda labels: replace(labels, done=True))
    worked(stage)
    assert stage.tracks() == [[1, 2]] * 8 + [[2], [1, 2]]
    assert all(stage.iou(index, 2) == 1 for index in range(10))
    assert worked(stage) == []


class Forgetful(InkTracker):
    """Going forwards, it never finds an object again from the fourth frame on."""

    def pixels(self, track, frame):
        return super().pixels(track, frame) & (frame.time < 3)


def test_an_object_outlined_where_its_track_was_lost_joins_it_and_fills_the_gap(tmp_path, use):
    use(Forgetful)
    stage = SyntheticClip(tmp_path, boxes(16))
    stage.accept(0)
    worked(stage)
    assert stage.tracks()[3:] == [[]] * 13
    stage.accept(15)
    worked(stage)
    assert stage.tracks() == [[1]] * 16
    assert worked(stage) == []


def test_a_new_object_is_not_taken_for_one_that_has_left(tmp_path):
    gone = {(index, 1 if index > 2 else 2) for index in range(8)}
    stage = SyntheticClip(tmp_path, boxes(8, (1, 2), gone))
    stage.accept(0, 1), stage.accept(6, 2)
    worked(stage)
    assert stage.tracks() == [[1]] * 3 + [[2]] * 5


def test_drafts_keep_off_objects_that_are_accepted_before_or_after_them(tmp_path):
    stage = SyntheticClip(tmp_path, boxes(5))
    stage.accept(0, track=1)
    post = np.zeros_like(stage.maps[0], bool)
    post[:, 14:16] = True
    stage.accept(2, kind="post", mask=post)
    worked(stage, tracks=[1])
    stage.accept(3, kind="post", mask=post)
    worked(stage, tracks=[1])
    for index in (2, 3):
        (draft,) = (item for item in stage.objects(index) if item.draft)
        np.testing.assert_array_equal(draft.mask.to_array(), (stage.maps[index] == 1) & ~post)


class Swapping(InkTracker):
    """It takes track 2 for the first object from the fourth frame on, where that is free."""

    def pixels(self, track, frame):
        first = (self._photo[..., 0] > 200) & ~frame.taken.to_array()
        return (
            first if track == 2 and frame.time > 2 and first.any() else super().pixels(track, frame)
        )


def test_a_track_that_had_drifted_onto_a_newly_accepted_object_is_redone(tmp_path, use):
    use(Swapping)
    stage = SyntheticClip(tmp_path, boxes(7, (1, 2)))
    stage.accept(0, 2, track=2)
    worked(stage)
    assert stage.iou(5, 2, number=1) == 1
    stage.accept(6, 1, track=1)
    worked(stage)
    assert all(stage.iou(index, number) == 1 for index in range(7) for number in (1, 2))


def test_unreadable_frames_are_passed_over_and_other_sizes_are_tracked(tmp_path):
    maps = boxes(6)
    maps[3] = maps[3].repeat(2, axis=0).repeat(2, axis=1)
    stage = SyntheticClip(tmp_path, maps)
    stage.accept(0)
    broken = tmp_path / stage.names[1]
    broken.write_bytes(broken.read_bytes()[:60])
    report = track(stage.project)
    assert len(report.skipped) == 1
    assert stage.names[1] in report.skipped[0]
    assert all(stage.iou(index, 1) > 0.95 for index in range(2, 6))


def test_what_a_person_does_to_a_frame_while_it_is_looked_at_holds(tmp_path, use):
    stage = SyntheticClip(tmp_path, boxes(4))
    stage.accept(0)

    class Interrupted(InkTracker):
        def pixels(self, track, frame):
            if frame.time == 2 and not stage.objects(2):
                stage.accept(2, mask=smaller(stage, 2), track=1)
            return super().pixels(track, frame)

    use(Interrupted)
    worked(stage)
    (kept,) = stage.objects(2)
    np.testing.assert_array_equal(kept.mask.to_array(), smaller(stage, 2))


PAIRS = st.tuples(st.integers(0, 7), st.integers(1, 3))


@settings(max_examples=12)
@given(st.sets(PAIRS, min_size=1, max_size=5), st.sets(PAIRS, max_size=8), st.integers(1, 9))
def test_any_outlines_and_any_stop_end_in_one_track_an_object(
    tmp_path_factory, outlined, hidden, stop
):
    stage = SyntheticClip(tmp_path_factory.mktemp("clip"), boxes(8, (1, 2, 3), hidden - outlined))
    for index, number in sorted(outlined):
        stage.accept(index, number)
    worked(stage, stop_after=stop)
    worked(stage)
    assert worked(stage) == []
    numbers = {}
    for index, each in enumerate(stage.maps):
        objects = stage.objects(index)
        assert not any(a.mask.touches(b.mask) for a, b in combinations(objects, 2))
        found = sorted((int(each[x.mask.to_array()].max()), x.track) for x in objects)
        assert [number for number, _ in found] == sorted({n for _, n in outlined if n in each})
        assert all(numbers.setdefault(number, own) == own for number, own in found)
