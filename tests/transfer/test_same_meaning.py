"""A valid file, changed in ways that keep its meaning, gives the same labels."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine.imaging.rasters import encode_png
from tests.transfer.foreign import (
    CAT,
    DOG,
    PETS,
    Desk,
    coco,
    labelme,
    painted,
    yolo,
    zipped,
)

SEEDS = st.integers(0, 2**32)


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def shuffled(random, items):
    return [items[n] for n in random.permutation(len(items))]


def saved(random, text):
    """As some editor on some system would."""
    text = text.replace("\n", pick(random, "\n", "\r\n", " \n", "\n\n")) + pick(random, "", "\n")
    return text.encode(pick(random, "utf-8", "utf-8-sig", "utf-16"))


def as_json(random, tree):
    def reordered(node):
        if isinstance(node, dict):
            pairs = [*node.items(), *pick(random, [], [("note", "Grüße")])]
            return {key: reordered(value) for key, value in shuffled(random, pairs)}
        return list(map(reordered, node)) if isinstance(node, list) else node

    style = {"indent": pick(random, None, 2), "ensure_ascii": pick(random, True, False)}
    return saved(random, json.dumps(reordered(tree), **style))


def restarted(random, points):
    """The same polygon, from another corner, either way round, perhaps closed."""
    points = np.roll(np.reshape(points, (-1, 2)), random.integers(4), axis=0)[
        :: pick(random, 1, -1)
    ]
    return np.concatenate([points, points[: random.integers(2)]])


def photo_path(random):
    return pick(random, "a.jpg", "./a.jpg", "images/a.jpg", "C:\\set\\a.jpg", "/old/A.JPG", "a.png")


def class_list(random, numbers, colours=None):
    """One of many forms, of the ground, the cat and the dog."""
    rows = shuffled(
        random, list(zip(["background", "cat", "dog"], numbers, colours or numbers, strict=True))
    )
    form = pick(random, "table", "lines", "json")
    if form == "json":
        tree = {name: list(colour) if colours else number for name, number, colour in rows}
        return "colors.json", saved(random, json.dumps(tree))
    if form == "lines":
        pattern = pick(
            random,
            *(
                ("{0}:{2},{3},{4}::", "{2} {3} {4} {0}", "{0} #{2:02x}{3:02x}{4:02x}")
                if colours
                else ("{1}: {0}", "{0}={1}", "{1}\t{0}", "{1} {0}")
            ),
        )
        lines = (pattern.format(name, n, *(colour if colours else ())) for name, n, colour in rows)
        return "labels.txt", saved(random, "\n".join(lines))
    header = [
        pick(random, "name", "Class", "label"),
        *("rgb" if colours else [pick(random, "id", "Pixel Value")]),
    ]
    table = [header, *([name, *(colour if colours else [number])] for name, number, colour in rows)]
    order, gap = random.permutation(len(header)), pick(random, ",", ";", ", ", "\t")
    return "classes.csv", saved(
        random, "\n".join(gap.join(str(row[n]) for n in order) for row in table)
    )


def coco_files(random):
    content = coco(photo_path(random))
    image, *classes = random.choice(1000, 3, replace=False).tolist()
    content["images"][0]["id"] = image
    for number, category, annotation in zip(
        classes, content["categories"], content["annotations"], strict=True
    ):
        category["id"] = number
        spelt = pick(random, int, str, float)
        annotation |= {"image_id": spelt(image), "category_id": spelt(number)}
        annotation["segmentation"] = [
            restarted(random, annotation["segmentation"]).ravel().tolist()
        ]
    lists = {key: shuffled(random, value) for key, value in content.items()}
    return {pick(random, "x.json", "annotations/instances_val.JSON"): as_json(random, lists)}


def labelme_files(random):
    content = labelme(photo_path(random))
    for shape in content["shapes"]:
        shape |= {
            "points": restarted(random, shape["points"]).tolist(),
            "group_id": pick(random, None, 1),
        }
    content["shapes"] = shuffled(random, content["shapes"])
    return {pick(random, "a.json", "a.jpg.json", "saved as.json"): as_json(random, content)}


def yolo_files(random):
    names = shuffled(random, ["cat", "dog", "bird"])
    ending, lines = pick(random, "", " 0.9", " 0.9 12"), []
    for (name, _), line in zip(PETS, yolo().splitlines(), strict=True):
        points = restarted(random, np.float64(line.split()[1:])).ravel()
        fields = [format(value, pick(random, ".6f", "e")) for value in points]
        lines.append(pick(random, " ", "\t").join([str(names.index(name)), *fields]) + ending)
    numbered = "".join(f"\n  {n}: '{name}'" for n, name in shuffled(random, list(enumerate(names))))
    listed = pick(
        random,
        ("classes.txt", "\n".join(names)),
        ("data.yaml", f"train: images/train\nnames: {names}"),
        ("set.yml", f"# pets\npath: .\nval: images/train\nnames:{numbered}"),
    )
    text = "\n".join(shuffled(random, lines))
    return {"labels/train/a.txt": saved(random, text), listed[0]: saved(random, listed[1])}


def mask_files(random):
    numbers = [0, *random.choice([1, 2, 3, 100, 128, 200, 255], 2, replace=False).tolist()]
    colours = [
        (0, 0, 0),
        *shuffled(random, [(128, 0, 0), (0, 128, 0), (9, 90, 250), (255, 255, 255)])[:2],
    ]
    values, palette = painted(*numbers[1:]), np.zeros((256, 3), np.uint8)
    palette[numbers] = colours
    suffix, mask, by_colour = pick(
        random,
        ("png", values, False),
        ("tif", values.astype(np.uint16), False),
        ("bmp", np.dstack([values] * 3), False),
        ("png", encode_png(values, palette), pick(random, True, False)),
        ("png", palette[values], True),
        (
            "png",
            np.dstack([palette[values], (CAT | DOG) * pick(random, *np.uint8([255, 90]))]),
            True,
        ),
    )
    name, listed = class_list(random, numbers, colours if by_colour else None)
    stem = pick(random, "a", "a_mask", "masks/a", "gt/a.jpg", "mask_a", "a/label")
    return {f"{stem}.{suffix}": mask, name: listed}


PLAIN = {
    coco_files: {"x.json": coco()},
    labelme_files: {"a.json": labelme()},
    yolo_files: {"a.txt": yolo(), "classes.txt": "cat\ndog"},
    mask_files: {"a.png": painted(1, 2), "classes.txt": "cat\ndog"},
}


@pytest.mark.parametrize("vary", PLAIN, ids=lambda vary: vary.__name__)
def test_the_labels_are_the_same(desk, tmp_path_factory, vary):
    desk.load(PLAIN[vary])
    assert desk.holds(PETS)

    @settings(max_examples=40)
    @given(SEEDS)
    def check(seed):
        random, other = np.random.default_rng(seed), Desk(tmp_path_factory.mktemp("varied"))
        folder = pick(random, "", "my set/", "a/b/")
        files = {folder + name: content for name, content in vary(random).items()}
        files |= pick(random, {}, {"README.md": "# Pets", ".DS_Store": b"\0", "._a.json": b"\0"})
        at = pick(random, "", "x.zip")
        other.load({at: zipped(files)} if at else files, at=at)
        assert other.holds(desk.objects(), iou=1) and "Skipped" not in other.said

    check()
