import numpy as np
import pytest

from divseg_engine.imaging.masks import overlap
from divseg_engine.imaging.masks.mask import Mask
from tests.measures import iou

SHAPE = 600, 600


@pytest.mark.parametrize("counts", [(0, 5), (1, 1), (30, 40), (300, 200), (3, 2000)])
def test_the_pairs_are_those_whose_boxes_share_a_pixel(counts):
    random = np.random.default_rng(sum(counts))

    def masks(count):
        corners = random.integers(0, 300, (count, 2))
        sizes = random.choice([0, 1, 5, 20, 200], (count, 2))
        return [Mask.from_box(box, SHAPE) for box in np.c_[corners, corners + sizes]]

    first, second = map(masks, counts)
    expected = [(i, j) for i, a in enumerate(first) for j, b in enumerate(second) if a.touches(b)]
    assert overlap.meeting_pairs(first, second) == expected


@pytest.mark.parametrize("layout", ["grid", "rows", "columns"])
def test_ten_times_the_masks_take_about_ten_times_the_comparisons(monkeypatch, layout):
    compared, meet = [], overlap._meet
    monkeypatch.setattr(
        overlap, "_meet", lambda a, b: (compared.append(len(a) * len(b)), meet(a, b))[1]
    )

    def comparisons(count):
        boxes = {
            "grid": [(n % 50, n // 50, n % 50 + 1, n // 50 + 1) for n in range(count)],
            "rows": [(0, n, 9, n + 1) for n in range(count)],
            "columns": [(n, 0, n + 1, 9) for n in range(count)],
        }[layout]
        masks = [Mask.from_box(box, (3000, 3000)) for box in boxes]
        compared.clear()
        assert len(overlap.meeting_pairs(masks, masks)) == count
        return sum(compared)

    assert comparisons(3000) < 20 * comparisons(300)


@pytest.mark.parametrize("seed", range(20))
def test_every_form_of_iou_agrees_with_counting_pixels(seed):
    random = np.random.default_rng(seed)
    corners, sizes = random.integers(0, 6, (2, 2)), random.integers(0, 8, (2, 2))
    boxes = np.c_[corners, corners + sizes].tolist()
    first, second = (Mask.from_box(box, (14, 14)) for box in boxes)
    a, b = first.to_array(), second.to_array()
    shared, expected = (a & b).sum(), iou(a, b)
    assert overlap.iou(first, second) == overlap.box_iou(*boxes) == expected
    assert overlap.array_iou(a, b) == overlap.iou_from_areas(shared, a.sum(), b.sum()) == expected
    assert overlap.containment(first, second) == (b[a].mean() if a.any() else 0)
    both = overlap.containment(first, second), overlap.containment(second, first)
    assert overlap.intersection_over_smaller(first, second) == max(both)
