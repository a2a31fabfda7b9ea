import cv2
import numpy as np
import pytest

from divseg_engine.imaging.continuity import is_continuous
from divseg_engine.imaging.photo import Photo


def landscape(seed):
    return cv2.resize(np.random.default_rng(seed).integers(0, 255, (4, 8, 3), np.uint8), (400, 120))


SERIES = {
    "a pan": (lambda n: landscape(0)[:, 5 * n : 5 * n + 160], True),
    "a pan with a cut": (lambda n: landscape(n // 5)[:, 5 * n : 5 * n + 160], True),
    "blank frames": (lambda n: np.zeros((120, 160, 3), np.uint8), True),
    "stills": (landscape, False),
    "crops of other sizes": (lambda n: landscape(0)[:, : 160 + 20 * n], False),
}


@pytest.mark.parametrize(("picture", "expected"), SERIES.values(), ids=SERIES)
def test_frames_are_told_from_numbered_stills(tmp_path, picture, expected):
    names = [f"{number}.png" for number in range(10)]
    for number, name in enumerate(names):
        cv2.imencode(".png", picture(number))[1].tofile(tmp_path / name)
    assert is_continuous(names, lambda name: Photo(tmp_path / name)) == expected
