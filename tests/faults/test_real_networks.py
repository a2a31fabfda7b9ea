"""The downloaded networks at work, on the sample photos and on scenes composed from them.

These skip until `divseg model download` has been run. The outlines are model-labelled.
"""

import json

import cv2
import numpy as np
import pytest
from PIL import Image

from divseg_engine import Project, Segmenter, load_image
from divseg_engine.cli.main import main
from divseg_engine.core.resources import asset_path
from divseg_engine.models import registry

# Looked for before the tests move the user's folders.
FOLDERS = registry.folders(registry.best())
pytestmark = pytest.mark.skipif(None in FOLDERS.values(), reason="the full model is not downloaded")

COFFEE, CAT = (load_image(asset_path("samples", f"{name}.png")) for name in ("coffee", "chelsea"))
SPOON = (
    "398,72 408,66 420,70 424,79 416,108 407,140 396,185 386,215 385,240 402,262 406,282 398,305 "
    "378,321 355,326 336,317 327,297 328,272 341,252 368,240 377,217 390,185 403,145 409,110"
)
CUP = (
    "290,18 335,24 375,46 401,80 409,112 403,145 390,185 377,217 352,248 328,268 295,284 262,280 "
    "243,295 222,308 203,301 196,283 201,262 217,237 193,214 178,170 173,110 183,73 208,44 245,24"
)
SAUCER = (
    "290,18 335,24 375,46 398,72 408,66 424,76 419,106 452,140 473,182 480,225 472,275 446,320 "
    "405,357 350,381 285,390 220,382 160,357 112,315 83,262 76,210 88,155 122,106 180,72 208,44"
)
SHAPE = 300, 400


@pytest.fixture(autouse=True)
def downloaded(user_folders):
    for folder in FOLDERS.values():
        assert main(["model", "download", "--from", str(folder)]) == 0


def filled(outline):
    points = np.array([point.split(",") for point in outline.split()], np.int32)
    return cv2.fillPoly(np.zeros(COFFEE.shape[:2], np.uint8), [points], 1) > 0


def stroke(start, end, value=1, onto=None):
    scribbles = np.zeros(COFFEE.shape[:2], np.uint8) if onto is None else onto.copy()
    return cv2.line(scribbles, start, end, value, 5)


def iou(one, other):
    return (one & other).sum() / (one | other).sum()


def first(proposals):
    return proposals.masks[proposals.default]


def test_strokes_find_their_objects_and_a_correction_takes_a_part_out():
    segmenter, spoon, saucer = Segmenter(COFFEE), filled(SPOON), filled(SAUCER)
    proposals = segmenter.propose(stroke((250, 150), (300, 240)))
    assert proposals.model == "full"
    assert max(iou(mask, filled(CUP)) for mask in proposals.masks) > 0.9
    assert iou(first(segmenter.propose(stroke((355, 300), (375, 262)))), spoon) > 0.65

    scribbles = stroke((290, 150), (280, 350))
    pick = first(segmenter.propose(scribbles))
    assert iou(pick, saucer) > 0.95

    scribbles = stroke((355, 300), (375, 262), 2, onto=scribbles)
    corrected = first(segmenter.propose(scribbles, previous=pick))
    assert corrected[spoon].mean() < 0.4
    assert corrected[saucer & ~spoon].mean() > 0.8


def scene(*objects):
    """Paste parts of the coffee photo on the cat. Each is (outline, centre, degrees, scale)."""
    photo, masks = cv2.resize(CAT, SHAPE[::-1], interpolation=cv2.INTER_AREA), []
    for outline, centre, degrees, scale in objects:
        mask = filled(outline)
        middle = np.argwhere(mask).mean(axis=0)[::-1]
        matrix = cv2.getRotationMatrix2D(tuple(middle), degrees, scale)
        matrix[:, 2] += centre - middle
        masks.append(cv2.warpAffine(mask.astype(np.float32), matrix, SHAPE[::-1]) > 0.5)
        photo[masks[-1]] = cv2.warpAffine(COFFEE, matrix, SHAPE[::-1])[masks[-1]]
    return photo, masks


def project_of(folder, photos, examples):
    """Store the photos, and import one accepted cup for each of the first few."""
    (folder / "photos").mkdir()
    images, annotations = [], []
    for number, photo in enumerate(photos):
        Image.fromarray(photo).save(folder / "photos" / f"{number}.png")
    for number, mask in enumerate(examples):
        (outline,), _ = cv2.findContours(np.uint8(mask), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)
        size = {"height": SHAPE[0], "width": SHAPE[1]}
        images.append({"id": number, "file_name": f"{number}.png", **size})
        shape = {"segmentation": [(outline + 0.5).ravel().tolist()]}
        annotations.append({"id": number, "image_id": number, "category_id": 1, **shape})
    labels = {"images": images, "annotations": annotations}
    labels["categories"] = [{"id": 1, "name": "cup"}]
    (folder / "cups.json").write_text(json.dumps(labels))
    assert main(["import", str(folder / "photos"), "--from", str(folder / "cups.json")]) == 0
    return folder / "photos"


def drafts(folder, number):
    """Return the masks of a photo's drafts, the highest score first."""
    found = Project.open(folder).objects(f"{number}.png", drafts=True)
    return [each.mask for each in sorted(found, key=lambda each: -(each.score or 0))]


def test_suggest_outlines_both_cups_and_ranks_them_above_the_spoon(tmp_path):
    scenes = [
        scene((CUP, (100, 100), 0, 0.45), (SPOON, (300, 180), 20, 0.6)),
        scene((CUP, (290, 190), 25, 0.55), (SPOON, (90, 140), -40, 0.6)),
        scene((CUP, (90, 210), -30, 0.4), (CUP, (300, 90), 60, 0.5), (SPOON, (260, 240), 90, 0.6)),
    ]
    examples = [masks[0] for _, masks in scenes[:2]]
    folder = project_of(tmp_path, [photo for photo, _ in scenes], examples)
    assert main(["suggest", str(folder), "--model", "full", "--jobs", "1"]) == 0
    surest = drafts(folder, 2)[:2]
    for cup in scenes[2][1][:2]:
        assert max((iou(mask, cup) for mask in surest), default=0) > 0.9


def test_a_track_follows_a_cup_that_jumps_and_turns(tmp_path):
    path = [((80, 100), 0), ((150, 150), 20), ((230, 190), 45), ((310, 130), 70)]
    scenes = [scene((CUP, centre, degrees, 0.45)) for centre, degrees in path]
    folder = project_of(tmp_path, [photo for photo, _ in scenes], scenes[0][1])
    assert main(["track", str(folder), "--model", "full"]) == 0
    for number, (_, (cup,)) in enumerate(scenes[1:], 1):
        (mask,) = drafts(folder, number)
        assert iou(mask, cup) > 0.9
