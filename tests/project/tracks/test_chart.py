import pytest

from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.tracks.looks import track_colour
from divseg_engine.project.tracks.writing import read_chart
from tests.project.tracks.drawn import make_clip, spelled, square


def test_each_frame_has_its_state_and_follows_its_summary(tmp_path):
    project, clip = make_clip(tmp_path, "Ad?-x.", "...dA.")
    chart = read_chart(project, clip)
    assert spelled(chart, project.classes) == {1: "Ad?--.", 2: "...dA."}
    assert not chart.loose
    name = clip.names[3]
    project.update(name, lambda labels: labels.blank.with_all([LabelObject(9, 1, square(1, 0))]))
    chart.put(name, project.summary(name))
    assert spelled(chart, project.classes) == {1: "Ad?.-.", 2: "....A."}
    assert chart.loose == {3}
    assert list(chart.rows(project.classes.without(1))) == [2]


def test_frames_are_ranked_by_their_most_doubtful_draft(tmp_path):
    project, clip = make_clip(tmp_path, "Ad?dA", "A?dd-")
    assert read_chart(project, clip).by_doubt(project.classes, 9) == [(1, 2), (2, 1), (3, 1)]


@pytest.mark.parametrize(
    ("place", "stretch"),
    [(0, (1, 4)), (2, (1, 4)), (4, (4, 6)), (6, (6, 7)), (7, (0, 0)), (10, (8, 10))],
)
def test_a_stretch_stops_where_the_state_changes(tmp_path, place, stretch):
    project, clip = make_clip(tmp_path, "Addd??d-ddA")
    assert read_chart(project, clip).row(1).stretch_at(place) == range(*stretch)


def test_many_tracks_have_colours_of_their_own():
    assert len({track_colour(track) for track in range(1, 60)}) == 59
