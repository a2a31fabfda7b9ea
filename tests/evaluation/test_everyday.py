from pathlib import Path

from divseg_engine.imaging.masks.mask import Mask
from evaluation.everyday import DraftCounts, EverydayPhoto


def square(x, side=40):
    return Mask.from_box((x, 0, x + side, side), (100, 400))


def test_an_object_is_hit_once_and_crowds_and_small_objects_count_neither_way():
    photo = EverydayPhoto(Path(), (square(0), square(50)), (square(100, 10),), (square(200, 90),))
    drafts = [square(2), square(0), square(100, 10), square(210), square(320), square(370, 20)]
    assert photo.score(drafts) == DraftCounts(hits=1, drafts=3, objects=2)
    assert photo.score([square(8)], 0.75) == DraftCounts(hits=0, drafts=1, objects=2)
    assert photo.score(drafts).f1 == 0.4
