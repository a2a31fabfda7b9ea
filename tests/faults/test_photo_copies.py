"""The copies of photos in an export: their metadata, their depth and their suffix."""

import zlib
from io import BytesIO

import cv2
import numpy as np
import pytest
import tifffile
from PIL import ExifTags, Image, ImageCms, PngImagePlugin

from divseg_engine import load_image
from divseg_engine.imaging.display import Display
from divseg_engine.project.project import LabelProject
from tests.faults.written import export, label
from tests.transfer.projects import SHAPE, STYLES, box, contents, pixels, save_photo

SECRET = b"Jane Private"
NOISE = np.random.default_rng(0).integers(0, 256, (*SHAPE, 3), np.uint8)
CAT = "cat", box(4, 4, 30, 28)
EIGHT_BIT = [("voc", ""), ("yolo", ""), ("labelme", ""), ("png", "davis"), ("cutout", "full")]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "photos").mkdir()
    return tmp_path / "photos"


def label_all(folder):
    for name in LabelProject.open(folder).photos():
        label(folder, name, CAT)


def copies(out):
    """The photos of an export, in the order of their names."""
    files = (x for x in out.rglob("*") if x.suffix in (".jpg", ".png", ".tif"))
    masks = {"masks", "annotations", "Annotations", "SegmentationClass", "SegmentationObject"}
    photos = [x for x in files if not masks & set(x.parts) and not x.stem.endswith("_masks")]
    return sorted(photos, key=lambda x: (x.name, x.parent.name))


def private_exif(orientation=1):
    exif = Image.Exif()
    exif[ExifTags.Base.Artist], exif[ExifTags.Base.Orientation] = SECRET.decode(), orientation
    exif.get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSLatitude] = 48.0, 51.0, 29.0
    exif.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.MakerNote] = SECRET
    return exif


def encoded(kind, image=NOISE, **options):
    buffer = BytesIO()
    Image.fromarray(image).save(buffer, kind, **options)
    return buffer.getvalue()


def segment(marker, body):
    return bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2) + body


def chunk(kind, body):
    return len(body).to_bytes(4) + kind + body + zlib.crc32(kind + body).to_bytes(4)


def private_jpeg(**options):
    """A JPEG with the secret in every place that can hold one."""
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes() + SECRET
    content = encoded(
        "JPEG", exif=private_exif(), xmp=SECRET, comment=SECRET, icc_profile=profile, **options
    )
    jfif = segment(0xE0, content[6:18] + b"\4\1" + SECRET)  # with a thumbnail of 4x1 pixels
    others = [
        segment(0xE0, b"JFXX\0\x10" + encoded("JPEG", comment=SECRET)),
        segment(0xEB, b"JP\0\0c2pa" + SECRET),
        segment(0xED, b"Photoshop 3.0\0" + SECRET),
        segment(0xE7, SECRET),
    ]
    after_scans = segment(0xFE, SECRET) + b"\xff\xd9" + SECRET + encoded("JPEG", comment=SECRET)
    return content[:2] + jfif + b"".join(others) + content[20:-2] + after_scans


def private_png(image=NOISE):
    text = PngImagePlugin.PngInfo()
    text.add_text("Author", SECRET.decode())
    text.add_text("Comment", SECRET.decode(), zip=True)
    text.add_itxt("XML:com.adobe.xmp", SECRET.decode())
    content = encoded("PNG", image, pnginfo=text, exif=private_exif())
    late = chunk(b"caBX", SECRET) + chunk(b"tEXt", b"Owner\0" + SECRET)
    return content[:-12] + late + content[-12:] + SECRET


@pytest.mark.parametrize(("kind", "style"), STYLES)
def test_no_export_holds_private_metadata(folder, kind, style):
    (folder / "a.jpg").write_bytes(private_jpeg())
    (folder / "b.png").write_bytes(private_png())
    (folder / "c.jpg").write_bytes(encoded("JPEG", exif=private_exif(3), comment=SECRET))
    (folder / "d.webp").write_bytes(encoded("WEBP", exif=private_exif(), xmp=SECRET))
    (folder / "e.png").write_bytes(private_png(NOISE[..., 0] * np.uint16(9)))
    tags = [(315, "s", 0, SECRET, True), (33922, "d", 6, (0, 0, 0, 2.3, 48.8, 0), True)]
    tifffile.imwrite(folder / "f.tif", NOISE * np.uint16(9), description=SECRET, extratags=tags)
    label_all(folder)
    out = export(folder, kind, style)
    assert [name for name, content in contents(out).items() if SECRET in content] == []
    assert len(copies(out)) == {"csv": 0, "geojson": 1}.get(kind, 6)
    for file in copies(out):
        with Image.open(file) as image:
            assert not {ExifTags.IFD.GPSInfo, 33922} & set(image.getexif())
            assert not getattr(image, "text", None)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.jpg", private_jpeg()),
        ("a.jpg", private_jpeg(progressive=True)),
        ("a.jpg", private_jpeg(restart_marker_blocks=1)),
        ("a.jpg", encoded("JPEG", keep_rgb=True, comment=SECRET)),
        (
            "a.jpg",
            encoded(
                "MPO", save_all=True, append_images=[Image.new("RGB", (9, 9))], exif=private_exif()
            ),
        ),
        ("a.png", private_png()),
    ],
    ids=["baseline", "progressive", "restarts", "not YCbCr", "with a preview", "PNG"],
)
def test_a_copy_without_metadata_has_the_same_pixels(folder, name, content):
    (folder / name).write_bytes(content)
    label_all(folder)
    [copy] = copies(export(folder, "png"))
    assert copy.name == name and SECRET not in copy.read_bytes()
    assert (pixels(copy) == pixels(folder / name)).all()
    assert (cv2.imread(str(copy))[..., ::-1] == pixels(folder / name)).all()
    with Image.open(copy) as image:
        assert getattr(image, "n_frames", 1) == 1 and "mp" not in image.info


def test_metadata_is_kept_on_request_but_no_orientation(folder):
    (folder / "a.jpg").write_bytes(private_jpeg())
    (folder / "b.png").write_bytes(private_png())
    (folder / "c.jpg").write_bytes(encoded("JPEG", exif=private_exif(3)))
    label_all(folder)
    files = copies(export(folder, "coco", "", "--keep-metadata"))
    assert len(files) == 3
    for file in files:
        with Image.open(file) as image:
            exif = image.getexif()
            assert exif[ExifTags.Base.Artist] == SECRET.decode()
            assert exif.get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSLatitude][0] == 48
            assert exif.get(ExifTags.Base.Orientation, 1) == 1


def level_photos(folder, suffix, dtype=np.uint16, bands=()):
    """Save two photos that differ only in their level, and return their samples."""
    ramp = np.indices((*SHAPE, *bands)).sum(axis=0)
    photos = [(ramp + level).astype(dtype) for level in (1000, 30000)]
    for name, samples in zip("ab", photos, strict=True):
        if suffix == ".png":
            cv2.imwrite(str(folder / f"{name}.png"), samples[..., ::-1] if bands else samples)
        else:
            layout = {"planarconfig": "contig"} if bands else {}
            tifffile.imwrite(folder / f"{name}.tif", samples, photometric="minisblack", **layout)
    label_all(folder)
    return photos


def samples_of(file):
    if file.suffix == ".tif":
        return tifffile.imread(file)
    samples = cv2.imread(str(file), cv2.IMREAD_UNCHANGED)
    return samples[..., ::-1] if samples.ndim == 3 else samples


DEEP_KINDS = pytest.mark.parametrize(
    "deep",
    [
        (".png",),
        (".png", np.uint16, (3,)),
        (".tif",),
        (".tif", np.float32),
        (".tif", np.int16, (5,)),
    ],
    ids=["grey PNG", "colour PNG", "TIFF", "floating-point", "five bands"],
)


@DEEP_KINDS
@pytest.mark.parametrize("kind", ["coco", "png"])
def test_deep_photos_keep_their_values_where_the_format_allows(folder, kind, deep):
    photos = level_photos(folder, *deep)
    for samples, copy in zip(photos, copies(export(folder, kind)), strict=True):
        np.testing.assert_array_equal(samples_of(copy), samples, strict=True)


@DEEP_KINDS
@pytest.mark.parametrize("arguments", [*EIGHT_BIT, ("coco", "", "--8-bit")], ids="".join)
def test_deep_photos_share_one_scale_in_8_bits(folder, arguments, deep):
    level_photos(folder, *deep)
    LabelProject.open(folder).set_display("a" + deep[0], Display(auto_levels=True, brightness=0.8))
    dark, light = (pixels(x)[8:24, 8:24, :3] for x in copies(export(folder, *arguments)))
    assert dark.dtype == np.uint8 and dark.max() < 3 and light.min() > 252


def test_a_turned_deep_photo_is_upright_and_keeps_its_no_data_value(folder):
    samples = np.arange(40 * 32, dtype=np.int16).reshape(40, 32)
    tags = [(274, "H", 1, 6, True), (42113, "s", 0, "7", True)]
    tifffile.imwrite(folder / "a.tif", samples, extratags=tags)
    Image.fromarray(samples.view(np.uint16)).save(folder / "b.png", exif=private_exif(6))
    label_all(folder)
    for copy in copies(export(folder, "coco")):
        assert (samples_of(copy) == np.rot90(samples, -1)).all()
        assert (load_image(copy) == load_image(folder / copy.name)).all()


def test_every_page_of_a_stack_is_copied(folder):
    stack = np.arange(5 * 32 * 40, dtype=np.uint16).reshape(5, *SHAPE)
    tifffile.imwrite(folder / "a.tif", stack, photometric="minisblack")
    label_all(folder)
    assert np.array_equal(list(map(tifffile.imread, copies(export(folder, "png")))), stack)


def test_a_cutout_has_no_display_adjustments(folder):
    save_photo(folder / "a.png")
    label(folder, "a.png", CAT).set_display("a.png", Display((1,), brightness=0.8))
    [cutout] = copies(export(folder, "cutout", "full"))
    assert (pixels(cutout)[12:20, 12:22, :3] == pixels(folder / "a.png")[12:20, 12:22]).all()


@pytest.mark.parametrize(
    ("names", "suffix"),
    [
        (["a.jpg", "b.JPEG"], ".jpg"),
        (["a.jpg", "b.png"], ".png"),
        (["a.jpg", "b.bmp"], ".png"),
        (["a.jpg", "b.png", "deep.tif"], ".tif"),
    ],
)
def test_the_photos_beside_png_masks_have_one_suffix_and_their_own_pixels(folder, names, suffix):
    for name in names:
        save_photo(folder / name)
    if "deep.tif" in names:
        tifffile.imwrite(folder / "deep.tif", NOISE[..., 0] * np.uint16(9))
    label_all(folder)
    for name, copy in zip(names, copies(export(folder, "png")), strict=True):
        assert copy.suffix == suffix
        assert (pixels(copy) == pixels(folder / name)).all()
