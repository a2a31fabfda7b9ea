"""Scribbles, masks and probabilities, as paint programs and scripts save them."""

import contextlib

import cv2
import numpy as np
import pytest
from hypothesis import given
from PIL import Image

from divseg_engine import InputError, load_image
from divseg_engine.core.resources import asset_path
from divseg_engine.imaging.label_map import VOC_PALETTE, read_label_map
from divseg_engine.imaging.masks.morphology import dilate
from divseg_engine.imaging.probability_file import ClassNeeded, read_probability
from divseg_engine.imaging.scribble_file import read_scribbles
from tests.project.malformed import damaged_bytes

PHOTO = load_image(asset_path("samples", "coffee.png"))[100:196, 200:328]
SHAPE = PHOTO.shape[:2]


def stroke(start, end):
    """How much of each pixel an anti-aliased stroke covers."""
    fine = np.zeros((SHAPE[0] * 4, SHAPE[1] * 4), np.float32)
    cv2.line(fine, start, end, 1, 45)
    return cv2.resize(fine, SHAPE[::-1], interpolation=cv2.INTER_AREA)


SOFT = stroke((100, 80), (400, 130)), stroke((60, 330), (450, 250))
HARD = tuple((cover > 0.5).astype(np.float32) for cover in SOFT)
CLEAN = (HARD[0] + 2 * HARD[1]).astype(np.uint8)
OBJECT = CLEAN == 1


def painted(ground, covers=HARD, colours=((0, 255, 0), (255, 0, 0))):
    pixels = np.broadcast_to(np.array(ground, np.float32), (*SHAPE, 3))
    for cover, colour in zip(covers, colours, strict=True):
        pixels = pixels * (1 - cover[..., None]) + cover[..., None] * colour
    return Image.fromarray(np.rint(pixels).astype(np.uint8))


def on_transparency(image, cover):
    return Image.fromarray(np.dstack([image, np.rint(cover * 255).astype(np.uint8)]))


def indexed(indices, palette):
    image = Image.fromarray(indices.astype(np.uint8))
    image.putpalette(np.array(palette, np.uint8).tobytes())
    return image


def grey(values, dtype=np.uint8):
    return Image.fromarray(np.rint(values).astype(dtype))


def saved(folder, image, name="a.png", **options):
    image.save(folder / name, **options)
    return folder / name


def assert_same_but_for_the_rim(found, expected):
    rim = dilate(expected > 0, 1) & dilate(expected == 0, 1)
    assert (found == expected)[~rim].all()
    assert np.count_nonzero(found != expected) < np.count_nonzero(rim) / 6


SCRIBBLES = {
    "values": grey(CLEAN),
    "16-bit values": grey(CLEAN, np.uint16),
    "values as RGB": grey(CLEAN).convert("RGB"),
    "values as RGBA": on_transparency(grey(CLEAN).convert("RGB"), CLEAN > 0),
    "values in a grey palette": grey(CLEAN).convert("P"),
    "palette": indexed(CLEAN, [(0, 0, 0), (0, 255, 0), (255, 0, 0)]),
    "palette of other colours": indexed(CLEAN, [(0, 0, 0), (255, 255, 207), (0, 0, 219)]),
    "VOC palette": indexed(CLEAN, VOC_PALETTE),
    "reordered palette": indexed(2 - CLEAN, [(255, 0, 0), (0, 255, 0), (255, 255, 255)]),
    "web palette": painted(0).convert("P"),
    "on black": painted(0),
    "on white": painted(255, colours=((34, 177, 76), (237, 28, 36))),
    "dark green": painted(255, colours=((0, 128, 0), (255, 0, 0))),
    "on transparency": on_transparency(painted((0, 255, 0)), CLEAN > 0),
    "half opaque": on_transparency(painted(0), (CLEAN > 0) * 0.4),
    "on the photo": painted(PHOTO),
}
SOFT_SCRIBBLES = {
    "on black": painted(0, SOFT),
    "on white": painted(255, SOFT),
    "palette": painted(255, SOFT).quantize(),
    "on transparency": on_transparency(painted(0, [cover > 0 for cover in SOFT]), sum(SOFT)),
    "on the photo": painted(PHOTO, SOFT),
}
ONE_SHAPE = {
    "0/255": grey(OBJECT * 255),
    "1-bit": Image.fromarray(OBJECT),
    "0/65535": grey(OBJECT * 65535, np.uint16),
    "RGB": grey(OBJECT * 255).convert("RGB"),
    "white first in the palette": indexed(~OBJECT, [(255, 255, 255), (0, 0, 0)]),
    "white on transparency": on_transparency(np.full((*SHAPE, 3), 255, np.uint8), OBJECT),
    "black on transparency": on_transparency(np.zeros((*SHAPE, 3), np.uint8), OBJECT),
    "0/1": grey(OBJECT),
}


@pytest.mark.parametrize("name", SCRIBBLES)
def test_scribbles_equal_the_clean_file(tmp_path, name):
    assert (read_scribbles(saved(tmp_path, SCRIBBLES[name]), PHOTO) == CLEAN).all()


@pytest.mark.parametrize("name", SOFT_SCRIBBLES)
def test_anti_aliased_scribbles_end_at_half_cover(tmp_path, name):
    assert_same_but_for_the_rim(read_scribbles(saved(tmp_path, SOFT_SCRIBBLES[name]), PHOTO), CLEAN)


def test_scribbles_survive_jpeg(tmp_path):
    path = saved(tmp_path, painted(255, SOFT), "a.jpg", quality=85)
    assert_same_but_for_the_rim(read_scribbles(path, PHOTO), CLEAN)


@pytest.mark.parametrize("name", ONE_SHAPE)
def test_one_shape_reads_alike_as_scribbles_mask_and_probability(tmp_path, name):
    path = saved(tmp_path, ONE_SHAPE[name])
    assert (read_scribbles(path, PHOTO) == OBJECT).all()
    assert (read_label_map(path).values == OBJECT).all()
    assert (read_probability(path, SHAPE) == OBJECT).all()


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (grey(np.array([0, 255, 128])[CLEAN]), "greys 0, 128, 255"),
        (grey(~OBJECT * 255), "black strokes on white"),
        (painted(0, colours=((0, 255, 0), (0, 0, 255))), "#0000ff at x="),
        (painted(255, colours=((0, 255, 0), (0, 0, 0))), "#000000 at x="),
        (indexed(CLEAN, [(0, 0, 0), (255, 0, 0), (0, 255, 0)]), "index 1 means object"),
        (grey(CLEAN[:50]), "128x50, but the photo's is 128x96"),
    ],
)
def test_ambiguous_scribbles_are_explained(tmp_path, image, cause):
    with pytest.raises(InputError, match=cause):
        read_scribbles(saved(tmp_path, image), PHOTO)


@pytest.mark.parametrize(
    ("image", "name"),
    [
        (grey(SOFT[0] * 255), "a.png"),
        (grey(SOFT[0] * 255).quantize(), "a.png"),
        (grey(OBJECT * 255), "a.jpg"),
        (on_transparency(PHOTO, SOFT[0]), "a.png"),
    ],
)
def test_soft_masks_and_cutouts_are_one_object(tmp_path, image, name):
    labels = read_label_map(saved(tmp_path, image, name))
    assert labels.binary
    assert (labels.values == OBJECT)[SOFT[0] != 0.5].all()


@pytest.mark.parametrize("name", ["on black", "on white", "palette", "on transparency"])
def test_anti_aliased_colours_make_no_extra_labels(tmp_path, name):
    labels = read_label_map(saved(tmp_path, SOFT_SCRIBBLES[name]))
    meaning = {0: 0, 0xFFFFFF: 0, 0x00FF00: 1, 0xFF0000: 2}
    found = np.vectorize(lambda value: meaning[labels.colours[value]])(labels.values)
    assert_same_but_for_the_rim(found, CLEAN)
    assert ((labels.values > 0) == (found > 0)).all()


@pytest.mark.parametrize(
    "save",
    [
        grey,
        lambda values: grey(values, np.uint16),
        lambda values: indexed(values, VOC_PALETTE),
        lambda values: indexed(values, VOC_PALETTE).convert("RGB"),
    ],
)
def test_class_values_and_void_are_kept(tmp_path, save):
    values = np.array([0, 7, 15])[CLEAN]
    values[0], values[5, 5] = 255, 3
    assert (read_label_map(saved(tmp_path, save(values))).values == values).all()


@pytest.mark.parametrize("mode", ["RGB", "L"])
def test_a_photo_is_no_mask(tmp_path, mode):
    with pytest.raises(InputError, match="looks like a picture"):
        read_label_map(saved(tmp_path, Image.fromarray(PHOTO).convert(mode)))


@pytest.mark.parametrize(
    ("image", "name"),
    [
        (grey(SOFT[0] * 255), "a.png"),
        (grey(SOFT[0] * 65535, np.uint16), "a.png"),
        (grey(SOFT[0] * 255).convert("RGBA"), "a.png"),
        (Image.fromarray(SOFT[0]), "a.tif"),
    ],
)
def test_probability_images(tmp_path, image, name):
    assert np.allclose(read_probability(saved(tmp_path, image, name), SHAPE), SOFT[0], atol=0.003)


@pytest.mark.parametrize("layout", ["first", "last", "batch", "pages"])
def test_a_class_is_chosen_from_several(tmp_path, layout):
    classes = np.stack([1 - sum(SOFT), *SOFT])
    path = tmp_path / ("a.tif" if layout == "pages" else "a.npy")
    if layout == "pages":
        first, *rest = map(Image.fromarray, classes)
        first.save(path, save_all=True, append_images=rest)
    else:
        np.save(
            path, {"first": classes, "last": np.dstack(classes), "batch": classes[None]}[layout]
        )
    assert (read_probability(path, SHAPE, 2) == SOFT[1]).all()
    with pytest.raises(ClassNeeded, match="3 classes") as needed:
        read_probability(path, SHAPE)
    assert needed.value.count == 3
    with pytest.raises(InputError, match="no class 3"):
        read_probability(path, SHAPE, 3)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (SOFT[0] * 8.5, "logits"),
        (SOFT[0] * np.nan, "NaN"),
        (CLEAN, "class numbers"),
        (SOFT[0].T, "96x128"),
        (np.array([{}]), "not a whole NumPy array"),
    ],
)
def test_other_arrays_are_explained(tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=cause):
        read_probability(tmp_path / "a.npy", SHAPE)


@pytest.mark.parametrize("name", ["a.png", "a.gif", "a.tif", "a.npy"])
def test_a_damaged_file_is_read_or_gives_our_error(tmp_path, name, monkeypatch):
    monkeypatch.setattr("divseg_engine.imaging.image_file.MAX_PIXELS", 10**5)  # keeps this quick
    path = tmp_path / name
    if name == "a.npy":
        np.save(path, SOFT[0])
    else:
        saved(tmp_path, Image.fromarray(HARD[0]) if name == "a.tif" else painted(0, SOFT), name)

    @given(damaged_bytes(path.read_bytes()))
    def check(data):
        path.write_bytes(data)
        with contextlib.suppress(InputError):
            assert read_scribbles(path, PHOTO).max() <= 2
        with contextlib.suppress(InputError):
            assert read_label_map(path).values.ndim == 2
        with contextlib.suppress(InputError):
            assert 0 <= read_probability(path, SHAPE, 0).max() <= 1

    check()
