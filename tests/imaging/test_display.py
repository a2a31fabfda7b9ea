import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from divseg_engine import InputError, load_image
from divseg_engine.core.resources import asset_path
from divseg_engine.imaging.display import Display
from divseg_engine.imaging.photo import Photo, PhotoRenderer
from divseg_engine.imaging.photo_copy import PhotoCopier

CAT = load_image(asset_path("samples", "chelsea.png"))[::5, ::5]
RAMP = np.tile(np.arange(256), (6, 1))
# Each band is a ramp of its own range, shifted along by its own amount.
BANDS = np.dstack([np.roll(RAMP, 40 * n, axis=1) * (n + 1) + 100 for n in range(5)]).astype("u2")
SLIDER = st.floats(-1, 1)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("photos")
    tifffile.imwrite(folder / "bands.tif", BANDS, photometric="minisblack", planarconfig="contig")
    tifffile.imwrite(folder / "pages.tif", np.moveaxis(BANDS, 2, 0), imagej=True)
    tifffile.imwrite(folder / "float.tif", RAMP / 7, extratags=[(274, "H", 1, 6)])
    tifffile.imwrite(folder / "bytes.tif", np.dstack([CAT, CAT[..., 0] // 2]), extrasamples=[0])
    Image.fromarray(RAMP.astype("u2") * 9).save(folder / "deep.png")
    Image.fromarray(CAT).save(folder / "cat.png")
    Image.fromarray(CAT).convert("RGBA").save(folder / "rgba.tif")
    Image.fromarray(CAT // 12).save(folder / "dark.png")
    Image.fromarray(CAT // 8 + 150).save(folder / "faint.png")
    return folder


@pytest.mark.parametrize(
    ("name", "reason", "bands"),
    [
        ("bands.tif", "16-bit, 5 bands", 5),
        ("pages.tif", "16-bit, 5 pages", 5),
        ("float.tif", "floating-point", 1),
        ("bytes.tif", "4 bands", 4),
        ("deep.png", "16-bit", 1),
        ("dark.png", "dark", 3),
        ("faint.png", "faint", 3),
        ("cat.png", "", 3),
        ("rgba.tif", "", 4),
    ],
)
def test_a_photo_says_why_it_may_need_adjusting(files, name, reason, bands):
    photo = Photo(files / name)
    choices = photo.choices(photo.pixels())
    assert (choices.reason, len(choices.band_names)) == (reason, bands)


@pytest.mark.parametrize("name", ["bands.tif", "pages.tif"])
def test_chosen_bands_each_fill_their_own_range(files, name):
    red, green, blue = np.moveaxis(Photo(files / name, Display((4, None, 1))).pixels(), 2, 0)
    assert (red == np.roll(RAMP, 160, axis=1)).all()
    assert not green.any()
    assert (blue == np.roll(RAMP, 40, axis=1)).all()
    assert (Photo(files / name, Display((3,))).pixels().T == np.roll(RAMP, 120, axis=1).T).all()


def test_bands_of_bytes_are_shown_as_they_are(files):
    assert (Photo(files / "bytes.tif", Display((3,))).pixels()[..., 1] == CAT[..., 0] // 2).all()
    assert (Photo(files / "cat.png", Display((2, 1, 0))).pixels() == CAT[..., ::-1]).all()


def test_a_photo_that_lacks_the_bands_shows_its_own(files):
    assert (Photo(files / "cat.png", Display((4, 3, 2))).pixels() == CAT).all()


@pytest.mark.parametrize("name", ["dark.png", "faint.png"])
def test_auto_levels_bring_a_poor_photo_back(files, name):
    restored = Photo(files / name, Display(auto_levels=True)).pixels()
    original = Photo(files / "cat.png", Display(auto_levels=True)).pixels()
    assert np.abs(restored.astype(int) - original).mean() < 8


def test_auto_levels_are_not_misled_by_a_hot_pixel(tmp_path):
    values = RAMP.astype("f4")
    values[0, 0] = 1e9
    tifffile.imwrite(tmp_path / "a.tif", values)
    photo = Photo(tmp_path / "a.tif", Display(auto_levels=True)).pixels()
    assert np.allclose(photo[1, :, 0], RAMP[1], atol=2)


@pytest.mark.parametrize("name", ["dark.png", "deep.png", "float.tif"])
def test_the_sliders_do_what_they_say(files, name):
    bands = PhotoRenderer(files / name)
    means = [bands.render(Display(brightness=value)).mean() for value in (-0.2, 0, 0.5, 1)]
    spreads = [bands.render(Display(contrast=value)).std() for value in (-1, 0, 0.5, 1)]
    assert (np.diff(means) > 0).all()
    assert (np.diff(spreads) > 0).all()


@given(
    st.sampled_from(["bands.tif", "pages.tif", "float.tif", "bytes.tif", "dark.png", "rgba.tif"]),
    st.builds(Display, st.sampled_from([(), (1,), (3, 0, None)]), st.booleans(), SLIDER, SLIDER),
)
def test_a_redraw_and_its_preview_show_what_the_models_get(files, name, display):
    bands, expected = PhotoRenderer(files / name), Photo(files / name, display).pixels()
    bands.render(Display(brightness=0.3))
    assert (bands.render(display) == expected).all()
    preview = bands.render(display, side=64)
    assert max(preview.shape) <= 64
    assert set(preview.ravel()) <= set(expected.ravel())
    assert (expected.dtype, expected.shape[2], expected.flags.c_contiguous) == (np.uint8, 3, True)


def test_a_copy_has_the_chosen_bands_but_an_ordinary_photo_stays_itself(files, tmp_path):
    photo = Photo(files / "bands.tif", Display((4, 3, 2), brightness=0.4))
    copier = PhotoCopier(eight_bit=True)
    (tmp_path / "copy").write_bytes(copier.copy(photo).content)
    assert (load_image(tmp_path / "copy") == Photo(photo.path, Display((4, 3, 2))).pixels()).all()
    dark = Photo(files / "dark.png", Display(brightness=1))
    assert copier.copy(dark).content == dark.path.read_bytes()


@pytest.mark.parametrize(
    "wrong", [{"bands": (0, 1)}, {"bands": (-1,)}, {"brightness": 2}, {"contrast": np.nan}]
)
def test_a_display_that_makes_no_sense_is_refused(wrong):
    with pytest.raises(InputError):
        Display(**wrong)
