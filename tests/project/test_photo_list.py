import numpy as np
import pytest
from PIL import Image

from divseg_engine import load_image
from divseg_engine.core.resources import asset_path
from divseg_engine.project.photo_list import list_beside, photos_in_turn
from divseg_engine.project.project import LabelProject
from tests.project.labelled import label

CAT = load_image(asset_path("samples", "chelsea.png"))[:240:2, :320:2]
_ROWS, _COLUMNS = np.indices(CAT.shape[:2])
DISC = (np.hypot(_ROWS - 60, _COLUMNS - 80) < 40).astype(np.uint8)


def save(path, pixels):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path)


@pytest.mark.parametrize(
    ("name", "pixels"),
    [
        ("p/a-mask.png", DISC * 255),
        ("p/a_mask_1.png", DISC),
        ("p/A_Mask (2).PNG", DISC > 0),
        ("p/a_mask.jpg", DISC * 255),
        ("p/a_gt.bmp", DISC[..., None] * np.uint8([128, 0, 64])),
        ("p/a_seg.tif", DISC.astype(np.uint16) * 900),
        ("p/a.jpg_label.gif", DISC * 255),
        ("p/mask_a.png", DISC * 255),
        ("p/a.png", DISC * 255),
        ("p/a-cut-out.png", np.dstack([CAT, DISC * 255])),
        ("annotations/a.png", DISC),
        ("p/masks/a_mask.png", DISC),
    ],
)
def test_a_photos_mask_is_not_offered_for_labelling(tmp_path, name, pixels):
    save(tmp_path / "p/a.jpg", CAT)
    save(tmp_path / name, pixels)
    assert LabelProject.open(tmp_path).photos() == list_beside(tmp_path, "p/a.jpg") == ["p/a.jpg"]
    assert next(photos_in_turn(tmp_path)) == "p/a.jpg"


@pytest.mark.parametrize(
    ("name", "pixels"),
    [
        ("a_mask.jpg", CAT),
        ("a_label.png", CAT[..., 0]),
        ("a.png", CAT),
        ("a.png", CAT[..., 0]),
        ("masks/a.png", CAT),
        ("b_mask.png", DISC * 255),
        ("a_2.png", DISC * 255),
    ],
)
def test_neither_a_name_nor_flat_colours_alone_hide_a_photo(tmp_path, name, pixels):
    save(tmp_path / "a.jpg", CAT)
    save(tmp_path / name, pixels)
    assert set(LabelProject.open(tmp_path).photos()) == {"a.jpg", name}


def test_a_mask_that_was_labelled_or_opened_by_name_is_listed(tmp_path):
    save(tmp_path / "a.jpg", CAT)
    save(tmp_path / "a_mask.png", DISC * 255)
    assert list_beside(tmp_path, "a_mask.png") == ["a.jpg", "a_mask.png"]
    label(LabelProject.open(tmp_path), "a_mask.png")
    assert LabelProject.open(tmp_path).photos() == ["a.jpg", "a_mask.png"]
