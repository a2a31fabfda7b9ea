import pytest

from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.tracks.colours import track_colour
from divseg_engine.project.tracks.writing import read_table
from tests.project.tracks.drawn import make_clip, spelled, square


def test_each_frame_has_its_state_and_follows_its_summary(tmp_path):
    project, clip = make_clip(tmp_path, "Ad?-x.", "...dA.")
    table = read_table(project, clip)
    assert spelled(table, project.classes) == {1: "Ad?--.", 2: "...dA."}
    assert not table.untracked
    name = clip.names[3]
    project.update(name, lambda labels: labels.blank.with_all([LabelObject(9, 1, square(1, 0))]))
    table.put(name, project.summary(name))
    assert spelled(table, project.classes) == {1: "Ad?.-.", 2: "....A."}
    assert table.untracked == {3}
    assert list(table.rows(project.classes.without(1))) == [2]


def test_frames_are_ranked_by_their_most_uncertain_draft(tmp_path):
    project, clip = make_clip(tmp_path, "Ad?dA", "A?dd-")
    assert read_table(project, clip).by_review_priority(project.classes, 9) == [
        (1, 2),
        (2, 1),
        (3, 1),
    ]


@pytest.mark.parametrize(
    ("frame", "expected"),
    [(0, (1, 4)), (2, (1, 4)), (4, (4, 6)), (6, (6, 7)), (7, (0, 0)), (10, (8, 10))],
)
def test_a_range_of_drafts_stops_where_the_state_changes(tmp_path, frame, expected):
    project, clip = make_clip(tmp_path, "Addd??d-ddA")
    assert read_table(project, clip).row(1).draft_range_at(frame) == range(*expected)


def test_many_tracks_have_colours_of_their_own():
    assert len({track_colour(track) for track in range(1, 60)}) == 59
