from dataclasses import replace

import pytest

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.classes import Classes, LabelClass
from divseg_engine.project.labels.gaps import guarding_scene, with_void
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels

SHAPE = 20, 30
ROAD, CAR = Mask.from_box((0, 0, 10, 20), SHAPE), Mask.from_box((10, 0, 20, 20), SHAPE)
# The person has marked it done with its right third unlabelled.
PHOTO = PhotoLabels(30, 20, "", (LabelObject(1, 1, ROAD), LabelObject(2, 2, CAR)), done=True)


def classes(*, region):
    return Classes(
        [LabelClass(1, "road", "#000000", region=region), LabelClass(2, "car", "#ffffff")]
    )


@pytest.mark.parametrize("removed", [1, 2])
@pytest.mark.parametrize("is_scene", [True, False])
def test_only_a_scene_is_incomplete_after_a_deletion(is_scene, removed):
    after = guarding_scene(lambda x: x.without([removed]), classes(region=is_scene))(PHOTO)
    assert (after.done, after.lacks_object) == (not is_scene, is_scene)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.replacing([replace(x.find(2), class_id=1)]),
        lambda x: x.without([2]).replacing([replace(x.find(1), mask=ROAD | CAR)]),
        lambda x: with_void(x, classes(region=True), CAR),
    ],
)
def test_a_scene_with_no_new_gap_stays_done(change):
    assert guarding_scene(change, classes(region=True))(PHOTO).done
