"""All that an export of Label Studio can hold."""

import base64

import numpy as np
import pytest

from tests.faults.label_files import column
from tests.transfer.foreign import (
    CAT,
    CAT_CORNERS,
    DOG,
    DOG_CORNERS,
    PETS,
    disc,
    encoded,
)

SIZE = {"original_width": 160, "original_height": 120}


def percent(corners):
    return (np.array(corners) / [1.6, 1.2]).tolist()


def point(x, y):
    return {"x": x / 1.6, "y": y / 1.2}


def result(value, **fields):
    return {"from_name": "label", "to_name": "image", "value": value} | SIZE | fields


CAT_POINTS, DOG_POINTS = {"points": percent(CAT_CORNERS)}, {"points": percent(DOG_CORNERS)}
A_CAT = result(CAT_POINTS | {"polygonlabels": ["cat"]})
A_DOG = result(DOG_POINTS | {"polygonlabels": ["dog"]})


def export(*results, data=None, **fields):
    task = {"data": data or {"image": "/data/a.jpg"}, "annotations": [{"result": list(results)}]}
    return {"export.json": [task | fields]}


def vertices(corners):
    return [
        point(*corner) | {"id": f"p{n}", "prevPointId": f"p{n - 1}" if n else None}
        for n, corner in enumerate(corners)
    ]


def vector(points, *, closed=True):
    return result({"vertices": points, "closed": closed, "vectorlabels": ["cat"]})


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 0, 1, 3)])
def test_a_closed_vector_is_read(desk, order):
    desk.load(export(vector([vertices(CAT_CORNERS)[n] for n in order]), A_DOG))
    assert desk.holds(PETS)


def test_a_vector_follows_its_curves(desk):
    # Four Bézier arcs with handles of this length are a circle, to 0.03%.
    centre, spokes, handle = 80 + 60j, 40 * 1j ** np.arange(4), 0.5523j
    points = vertices([((centre + x).real, (centre + x).imag) for x in spokes])
    for vertex, spoke in zip(points, spokes, strict=True):
        for key, sign in (("controlPoint1", -1), ("controlPoint2", 1)):
            place = centre + spoke * (1 + sign * handle)
            vertex |= {key: point(place.real, place.imag), "isBezier": True}
    desk.load(export(vector(points)))
    assert desk.holds([("cat", disc(80, 60, 40))], iou=0.98)


def test_a_bitmask_is_read(desk):
    pixels = np.zeros((120, 160, 4), np.uint8)
    pixels[CAT, 3] = 255
    url = "data:image/png;base64," + base64.b64encode(encoded(pixels)).decode()
    desk.load(export(result({"imageDataURL": url, "bitmasklabels": ["cat"]})))
    assert desk.holds([("cat", CAT)], iou=1)


@pytest.mark.parametrize(
    "other", [vector(vertices(CAT_CORNERS), closed=False), result({"splines": [1, 2]})]
)
def test_a_region_that_is_not_read_leaves_the_photo_incomplete(desk, other):
    desk.load(export(other, A_DOG), "--done")
    assert "region 1" in desk.said
    assert desk.stored()["status"] != "done"
    assert desk.stored()["lacks_object"]


def test_a_photo_with_only_a_choice_is_not_taken_for_empty(desk):
    desk.add_photos("a.jpg", "b.jpg")
    choice = {"from_name": "pet", "type": "choices", "value": {"choices": ["cat"]}}
    tasks = export(A_DOG, choice, {"type": "relation"}), export(choice, data={"image": "b.jpg"})
    desk.load({"export.json": [task["export.json"][0] for task in tasks]})
    assert desk.stored("b.jpg")["status"] == "new"
    assert "whole photo: 2" in desk.said
    assert "relations between regions: 1" in desk.said


@pytest.mark.parametrize(
    "given", [{"labels": ["cat"]}, {"choices": ["cat"]}, {"taxonomy": [["animal", "cat"]]}]
)
@pytest.mark.parametrize("is_min", [False, True])
def test_a_class_may_be_given_apart_from_its_shape(desk, given, is_min):
    if is_min:
        lists = {"outline": [CAT_POINTS | SIZE], "kind": [CAT_POINTS | SIZE | given]}
        desk.load({"export.json": [{"image": "a.jpg", "id": 1} | lists]})
    else:
        desk.load(export(result(CAT_POINTS, id="x"), result(CAT_POINTS | given, id="x")))
    assert desk.holds([("cat", CAT)])


def test_classes_of_a_taxonomy_that_share_a_name_stay_apart(desk):
    bird = result(CAT_POINTS | {"taxonomy": [["bird", "crane"]]})
    desk.load(export(bird, result(DOG_POINTS | {"taxonomy": [["machine", "crane"]]})))
    assert len(set(column(desk, "class_name"))) == 2


def test_choices_and_texts_of_a_region_are_its_attributes(desk):
    pose = result(CAT_POINTS | {"choices": ["lying"]}, id="x", from_name="pose")
    name = result(CAT_POINTS | {"text": ["Tom"]}, id="x", from_name="name")
    desk.load(export(A_CAT | {"id": "x"}, pose, name))
    assert column(desk, "attributes") == [{"pose": "lying", "name": "Tom"}]


@pytest.mark.parametrize(
    ("data", "first", "second"),
    [
        ({"images": ["a.jpg", "b.jpg"]}, {"item_index": 0}, {"item_index": 1}),
        ({"right": "b.jpg", "left": "a.jpg"}, {"to_name": "left"}, {"to_name": "right"}),
        ({"image1": "a.jpg", "image2": "b.jpg"}, {"to_name": "img1"}, {"to_name": "img2"}),
    ],
)
def test_each_region_goes_to_its_own_photo_of_a_task(desk, data, first, second):
    desk.add_photos("a.jpg", "b.jpg")
    desk.load(export(A_CAT | first, A_DOG | second, data=data))
    assert desk.holds([("cat", CAT)])
    assert desk.holds([("dog", DOG)], "b.jpg")


def test_a_region_whose_photo_is_not_stated_is_refused(desk):
    desk.add_photos("a.jpg", "b.jpg")
    desk.load(export(A_CAT, data={"left": "a.jpg", "right": "b.jpg"}), status=2)
    assert "which one was labelled" in desk.said


@pytest.mark.parametrize("annotations", [[], [{"was_cancelled": True, "result": []}]])
def test_predictions_are_drafts_with_their_scores(desk, annotations):
    prediction = {"score": 0.004, "result": [A_CAT | {"score": 0.9}, A_DOG]}
    desk.load(export(annotations=annotations, predictions=[prediction]))
    assert column(desk, "draft") == [True, True]
    assert column(desk, "score") == [0.9, 0.004]


def test_an_unsubmitted_annotation_gives_drafts(desk):
    desk.load(export(annotations=[], drafts=[{"result": [A_CAT]}]))
    assert column(desk, "draft") == [True]


def test_a_submitted_annotation_outweighs_predictions(desk):
    accepted = A_CAT | {"score": 0.9, "origin": "prediction"}
    desk.load(export(accepted, predictions=[{"result": [A_DOG]}]))
    assert desk.holds([("cat", CAT)])
    assert not any(column(desk, "draft"))
    assert "other results: 1" in desk.said


def test_of_a_tasks_records_in_json_min_the_newest_is_read(desk):
    records = [
        {"image": "a.jpg", "id": 1, "created_at": day, "label": [item["value"] | SIZE]}
        for day, item in (("2024-02-02", A_CAT), ("2024-01-01", A_DOG))
    ]
    desk.load({"export.json": records})
    assert desk.holds([("cat", CAT)])
