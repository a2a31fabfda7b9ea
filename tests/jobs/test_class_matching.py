"""Which classes a detector serves, by name and by examples."""

import pytest

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.jobs.class_matching import Evidence, match_classes
from divseg_engine.models.class_names import EVERYDAY_NAMES
from divseg_engine.models.interfaces import Detection
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels

SHAPE = 100, 1000


def box(place, height=80):
    return 100 * place, 0, 100 * place + height, height


def evidence(examples, detections, *, rejected=(), done=True):
    """The first `examples` places hold one. `detections` has a name or a Detection per place."""

    def objects(places):
        return tuple(LabelObject(1 + x, 1, Mask.from_box(box(x), SHAPE)) for x in places)

    labels = PhotoLabels(
        1000, 100, "", objects(range(examples)), done=done, rejected=objects(rejected)
    )
    found = [
        Detection(x, 0.95, box(n)) if isinstance(x, str) else x for n, x in enumerate(detections)
    ]
    result = Evidence()
    result.add(labels, 1, found, 0.9)
    return result


@pytest.mark.parametrize(
    ("typed", "known"),
    [
        *[("Dog", "dog"), ("buses", "bus"), ("bus", "bus"), ("ski", "skis"), ("people", "person")],
        *[("Cell_Phone", "cell phone"), ("sofas", "couch"), ("ｄｏｇ", "dog")],
        *[("cell", None), ("hat", None), ("s", None), ("Hund", None)],
    ],
)
def test_a_name_is_known_however_it_is_spelled(typed, known):
    assert EVERYDAY_NAMES.match(typed) == known


def test_a_class_is_served_by_the_names_that_find_its_examples():
    assert match_classes({}, {1: evidence(3, ["dog", "dog", "cat"])}) == {"dog": 1}
    assert match_classes({}, {1: evidence(5, ["car"] * 3 + ["bus"] * 2)}) == {"car": 1, "bus": 1}
    assert match_classes({}, {1: evidence(3, ["cake"])}) == {}


def test_a_part_is_not_served_by_its_whole():
    wholes = [Detection("person", 1.0, box(place, 100)) for place in range(3)]
    assert match_classes({}, {1: evidence(3, wholes)}) == {}


def test_only_done_photos_and_rejections_count_against_the_detector():
    dogs = ["dog"] * 8
    assert match_classes({}, {1: evidence(2, dogs, done=False)}) == {"dog": 1}
    assert match_classes({}, {1: evidence(2, dogs)}) == {}
    assert match_classes({}, {1: evidence(2, dogs, done=False, rejected=range(2, 8))}) == {}


def test_classes_that_the_detector_cannot_tell_apart_are_left_to_their_examples():
    people = evidence(3, ["person"] * 3)
    assert match_classes({}, {1: people, 2: people}) == {}
    assert match_classes({"person": 1}, {1: people, 2: people}) == {"person": 1}


def test_examples_overrule_a_name_that_means_something_else():
    assert match_classes({"mouse": 1}, {1: evidence(1, [])}) == {"mouse": 1}
    assert match_classes({"mouse": 1}, {1: evidence(3, [])}) == {}


def test_small_objects_that_a_person_keeps_leaving_out_are_not_drafted():
    distant = [Detection("person", 1.0, box(place, 20)) for place in range(1, 7)]
    assert evidence(1, ["person", *distant[:2]]).min_area("person") == 0
    many = evidence(1, ["person", *distant])
    assert 20 * 20 < many.min_area("person") * 100 * 1000 < 80 * 80
    assert match_classes({}, {1: many}) == {"person": 1}
