import cv2
import numpy as np

from divseg_engine.imaging.masks.matting import MAX_BAND, cutout
from divseg_engine.imaging.masks.morphology import dilate

RED, BLUE = np.array([220, 40, 30]), np.array([20, 60, 200])


def test_the_edge_recovers_the_true_mix_without_a_fringe():
    disc = cv2.circle(np.zeros((700, 700), np.float32), (350, 350), 300, 1, -1)
    truth = cv2.GaussianBlur(disc, (0, 0), 1.2)
    photo = np.rint(truth[..., None] * RED + (1 - truth[..., None]) * BLUE).astype(np.uint8)
    mask = np.roll(truth > 0.5, 1, axis=1)
    rgba = cutout(photo, mask)
    edge = (truth > 0.05) & (truth < 0.95)
    assert np.abs(rgba[..., 3] / 255 - truth)[edge].mean() < np.abs(mask - truth)[edge].mean() / 4
    assert np.abs(rgba[edge & (rgba[..., 3] > 0), :3] - RED).mean() < 10
    inside = ~dilate(~mask, MAX_BAND)
    assert (rgba[inside] == [*RED, 255]).all()
    assert not rgba[~dilate(mask, MAX_BAND)].any()


def test_holes_and_thin_parts_survive_on_a_flat_photo():
    mask = np.zeros((40, 60), bool)
    mask[5:35, 5:35], mask[15:25, 15:25], mask[20, 35:55] = True, False, True
    alpha = cutout(np.full((40, 60, 3), 90, np.uint8), mask)[..., 3]
    assert alpha[20, 20] == 0
    assert alpha[20, 35:54].min() > 100
    assert 0 < alpha[5, 20] < 255
