import cv2
import numpy as np
import pytest
import tifffile

from divseg_engine import InputError
from divseg_engine.imaging.probability_file import read_probability

SHAPE = (120, 160)
_ROWS, _COLUMNS = np.mgrid[:30, :40]
LOGITS = (9 - np.hypot(_ROWS - 14, _COLUMNS - 22)).astype(np.float32)
CHANCES = 1 / (1 + np.exp(-LOGITS))
# Softmax gives CHANCES for class 1, whatever is added to all classes.
CLASSES = np.stack([-np.log(2) + 0 * LOGITS, LOGITS, -np.log(2) + 0 * LOGITS]) + _ROWS


def saved(path, values):
    if path.suffix == ".npy":
        np.save(path, values)
    elif path.suffix == ".tif":
        tifffile.imwrite(path, values, photometric="minisblack")
    else:
        cv2.imwrite(str(path), values)
    return path


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("a.png", np.rint(CHANCES * 255).astype(np.uint8)),
        ("a.npy", CHANCES),
        ("a.npy", CHANCES * 255),
        ("a.npy", LOGITS),
        ("a.npy", LOGITS[None, None].astype(np.float16)),
        ("a.npy", LOGITS[..., None]),
        ("a.tif", LOGITS),
    ],
)
def test_a_smaller_map_and_logits_are_read(tmp_path, name, values):
    assert np.allclose(read_probability(saved(tmp_path / name, values), SHAPE), CHANCES, atol=0.003)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("a.npy", CLASSES),
        ("a.npy", np.dstack(CLASSES)),
        ("a.npy", CLASSES - np.log(np.exp(CLASSES).sum(axis=0))),
        ("a.npy", np.concatenate([CLASSES, np.full((18, 30, 40), -np.inf)])),
        ("a.tif", CLASSES),
    ],
)
def test_the_logits_of_several_classes_go_through_a_softmax(tmp_path, name, values):
    found = read_probability(saved(tmp_path / name, values), SHAPE, 1)
    assert np.allclose(found, CHANCES, atol=1e-4)


def test_the_overshoot_of_bicubic_resizing_is_not_taken_for_logits(tmp_path):
    values = cv2.resize((LOGITS > 0).astype(np.float32), SHAPE[::-1], interpolation=cv2.INTER_CUBIC)
    assert values.min() < -0.05
    assert (read_probability(saved(tmp_path / "a.npy", values), SHAPE) == values.clip(0, 1)).all()


def test_a_map_of_other_proportions_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"30x30.*proportions.*160x120"):
        read_probability(saved(tmp_path / "a.npy", LOGITS[:, :30]), SHAPE)
