"""Synthetic photos of kinds that COCO lacks.

Their objects are small, faint, speckled, thin, textured, touching, nested or seen from above.
"""

from collections.abc import Callable

import cv2
import numpy as np

from training.data.drawn_photo import DrawnPhoto, random_colour, ribbon
from training.data.scenes import Scene


def synthetic_scene(kind: int, rng: np.random.Generator) -> Scene:
    """Return a photo of many objects with exact masks. Consecutive numbers give all kinds."""
    kinds: tuple[Callable[[DrawnPhoto], None], ...] = (
        *(_blobs, _lesions, _rosettes, _defects, _town, _cells),
        *(_fibres, _workpieces, _grains, _textures, _rosettes),
    )
    canvas = DrawnPhoto(rng)
    kinds[kind % len(kinds)](canvas)
    scene = canvas.to_scene()
    return scene if scene.masks else synthetic_scene(kind, rng)


def _blobs(canvas: DrawnPhoto) -> None:
    """Draw bright or stained spots, some of which touch."""
    rng, saturation = canvas.rng, canvas.rng.choice([0, 0, 0.4])
    light = np.exp(rng.uniform(np.log(30), np.log(200)))
    ground = light * rng.uniform(0.05, 0.5) if rng.random() < 0.75 else min(2 * light + 40, 240)
    canvas.pixels[:] = canvas.texture_map(random_colour(rng, ground, saturation / 3), 0.06)
    texture_map = canvas.texture_map(random_colour(rng, light, saturation), rng.uniform(0.05, 0.25))
    radius, centre = max(5, canvas.side * rng.uniform(0.015, 0.05)), canvas.place()
    softness = rng.uniform(0.5, 1 + radius / 15)
    for label in range(1, rng.integers(12, 60)):
        turn = rng.uniform(0, 7)
        beside = centre + 1.9 * radius * np.array([np.cos(turn), np.sin(turn)])
        centre = beside if rng.random() < 0.35 else canvas.place()
        shape = canvas.blob(centre, radius * rng.uniform(0.7, 1.3), 0.1, rng.uniform(0.55, 1))
        canvas.paint([shape], texture_map, softness, label)


def _cells(canvas: DrawnPhoto) -> None:
    """Draw cells with nuclei, among unlabelled plain cells."""
    rng, radius = canvas.rng, canvas.side * canvas.rng.uniform(0.07, 0.2)
    canvas.pixels[:] = canvas.texture_map(random_colour(rng, rng.uniform(170, 230), 0.08), 0.01)
    plain, body, core = (
        canvas.texture_map(random_colour(rng, rng.uniform(*lights), saturation), roughness)
        for lights, saturation, roughness in (
            ((130, 200), 0.15, 0.02),
            ((130, 190), 0.12, 0.05),
            ((50, 120), 0.35, 0.12),
        )
    )
    for _ in range(rng.integers(5, 40)):
        canvas.paint([canvas.blob(canvas.place(), 0.6 * radius, 0.06, 0.9)], plain, 1.2, 0)
    for label in range(1, int(0.7 * canvas.side / radius)):
        centre, size = canvas.place(), radius * rng.uniform(0.7, 1.2)
        canvas.paint([canvas.blob(centre, size, rng.uniform(0.05, 0.2), 0.9)], body, 1.0, label)
        lobes, share = rng.choice([1, 1, 2, 3]), rng.uniform(0.45, 0.8)
        places = centre + rng.normal(0, 0.35 * size * (1 - share), (lobes, 2)) * lobes**0.5
        cores = [canvas.blob(at, share * size / lobes**0.5, 0.15, 0.8) for at in places]
        canvas.paint(cores, core, 1.0, label)


def _rosettes(canvas: DrawnPhoto) -> None:
    """Draw plants with broad or feathered leaves, on rough ground."""
    rng = canvas.rng
    canvas.pixels[:] = canvas.texture_map(
        random_colour(rng, rng.uniform(60, 140), 0.1), rng.uniform(0.1, 0.2)
    )
    texture_map = canvas.texture_map(random_colour(rng, rng.uniform(70, 140), 0.45), 0.2)
    for label in range(1, rng.integers(6, 16)):
        plant_centre, size = canvas.place(), max(25, canvas.side * rng.uniform(0.03, 0.14))
        is_feathered, leaves = rng.random() < 0.5, []
        for heading in rng.uniform(0, 2 * np.pi, rng.integers(2, 9)):
            path = canvas.stem(plant_centre, size * rng.uniform(0.5, 1.1), heading, 0.08)
            leaves.append(ribbon(np.vstack([plant_centre, path]), np.full(13, 1.5 + size / 40)))
            for joint in path[4:] if is_feathered else ():
                leaflet = canvas.stem(
                    joint, size * rng.uniform(0.1, 0.3), heading + rng.normal(), 0.1
                )
                leaves.append(ribbon(leaflet, np.full(12, 2 + size / 25)))
            if not is_feathered:
                blade = np.sin(np.linspace(0.1, 3.05, 9)) * size * rng.uniform(0.15, 0.45)
                leaves.append(ribbon(path[3:], blade))
        canvas.paint(leaves, texture_map, rng.uniform(0.5, 1.2), label)


def _defects(canvas: DrawnPhoto) -> None:
    """Draw pits, stains and cracks on a streaked surface."""
    rng = canvas.rng
    surface = canvas.texture_map(
        random_colour(rng, rng.uniform(60, 180), rng.choice([0, 0, 0.2])), 0.12
    )
    canvas.pixels[:] = surface * (1 + rng.uniform(0, 0.1) * canvas.noise(rng.uniform(1, 4), 40))
    for label in range(1, rng.integers(6, 12)):
        size = np.exp(rng.uniform(np.log(4), np.log(canvas.side / 14)))
        if rng.random() < 0.35:
            path = canvas.stem(canvas.place(), 7 * size, rng.uniform(0, 7), rng.uniform(0.03, 0.3))
            shape = ribbon(path, rng.uniform(2, 6) * rng.uniform(0.6, 1.4, 12))
        else:
            shape = canvas.blob(canvas.place(), size, rng.uniform(0.1, 0.4), rng.uniform(0.25, 1))
        shade = rng.uniform(0.3, 0.7) if rng.random() < 0.8 else rng.uniform(1.35, 1.8)
        canvas.paint([shape], shade * surface, rng.uniform(0.6, 1.8), label)


def _lesions(canvas: DrawnPhoto) -> None:
    """Draw faint, mottled patches with soft outlines, in an organ or in layered tissue."""
    rng, side = canvas.rng, canvas.side
    colour = random_colour(rng, rng.uniform(80, 180), rng.choice([0, 0, 0.3]))
    layers = 1 + rng.uniform(0, 0.25) * canvas.noise(side / 3, 0.15)
    tissue = canvas.texture_map(colour, rng.uniform(0.05, 0.2)) * layers
    middle = np.array(canvas.shape[::-1]) / 2
    canvas.pixels[:] = tissue * rng.choice([0.05, 0.5, 1])
    canvas.paint([canvas.blob(middle, side * rng.uniform(0.35, 0.6), 0.1, 0.8)], tissue, 2.0)
    for label in range(1, rng.integers(3, 6)):
        centre, size = middle + rng.normal(0, side / 6, 2), side * rng.uniform(0.03, 0.15)
        shade = rng.uniform(0.35, 0.8) if rng.random() < 0.6 else rng.uniform(1.25, 1.6)
        tint = random_colour(rng, shade, colour.std() / colour.mean() / 2)
        mottled = tissue * canvas.texture_map(tint, rng.uniform(0.05, 0.3))
        outline = canvas.blob(centre, size, rng.uniform(0.1, 0.3), rng.uniform(0.5, 1))
        canvas.paint([outline], mottled, 0.7 + size * rng.uniform(0, 0.12), label)
        if rng.random() < 0.4:
            canvas.paint([canvas.blob(centre, size / 2.5, 0.3, 0.7)], shade * mottled, size / 10)


def _fibres(canvas: DrawnPhoto) -> None:
    """Draw long thin things that cross and branch, such as vessels, wires, roots and worms."""
    rng, saturation = canvas.rng, canvas.rng.choice([0, 0.3])
    ground = canvas.texture_map(random_colour(rng, rng.uniform(50, 190), saturation), 0.1)
    canvas.pixels[:] = ground
    fibre = ground * random_colour(rng, rng.choice([0.4, 0.65, 1.5]), saturation / 2)
    branches, wander = rng.choice([0, 0, 2, 4]), rng.uniform(0.03, 0.3)
    for label in range(1, rng.integers(4, 10)):
        width, heading = 2.5 + canvas.side * rng.uniform(0, 0.025), rng.uniform(0, 7)
        path = canvas.stem(canvas.place(), canvas.side * rng.uniform(0.2, 0.9), heading, wander)
        shapes = [ribbon(path, width * np.linspace(1, rng.uniform(0.5, 1), 12))]
        for joint in rng.choice(path, branches):
            twig = canvas.stem(joint, canvas.side / 6, heading + rng.normal(), wander)
            shapes.append(ribbon(np.vstack([joint, twig]), np.full(13, 1 + width / 2)))
        canvas.paint(shapes, fibre, rng.uniform(0.5, 1.3), label)


def _workpieces(canvas: DrawnPhoto) -> None:
    """Draw machined parts. Some are the object, and on the others a scratch or a stain is."""
    rng = canvas.rng
    ground = canvas.texture_map(random_colour(rng, rng.choice([25, 100, 220]), 0.05), 0.03)
    canvas.pixels[:] = ground
    for label in range(1, 12, 2):
        centre, size = canvas.place(), canvas.side * rng.uniform(0.1, 0.3)
        metal = canvas.texture_map(random_colour(rng, rng.uniform(70, 190), 0.15), 0.1)
        metal *= 1 + 0.06 * canvas.noise(1.5, 30)
        outline = canvas.blob(centre, size, 0, rng.choice([0.3, 1, 1]))[:: rng.choice([1, 8, 16])]
        has_flaw = rng.random() < 0.6
        canvas.paint([outline], metal, 0.7, 0 if has_flaw else label)
        if rng.random() < 0.4:
            canvas.paint([canvas.blob(centre, size / 4, 0, 1)], ground, 0.7, 0)
        if has_flaw:
            place = centre + rng.uniform(0.2, 0.6) * (rng.choice(outline) - centre)
            flaw = canvas.blob(place, size * rng.uniform(0.08, 0.25), 0.3, rng.uniform(0.1, 1))
            canvas.paint([flaw], metal * rng.choice([0.45, 0.7, 1.35]), 1.0, label + 1)


def _grains(canvas: DrawnPhoto) -> None:
    """Draw packed cells or grains, which only a thin border separates."""
    rng, regions = canvas.rng, _voronoi(canvas, int(canvas.rng.integers(15, 150)))
    shades = np.exp(rng.normal(0, rng.uniform(0.02, 0.2), (regions.max() + 1, 1)))
    colour = random_colour(rng, rng.uniform(60, 180), rng.choice([0, 0.3]))
    borders = cv2.morphologyEx(regions.astype(np.uint8), cv2.MORPH_GRADIENT, np.ones((2, 2))) > 0
    walls = cv2.GaussianBlur(borders.astype(np.float32), (0, 0), rng.uniform(0.6, 2))[..., None]
    canvas.pixels[:] = canvas.texture_map(colour, rng.uniform(0.03, 0.2)) * shades[regions]
    canvas.pixels *= 1 + rng.choice([-0.8, 1.2]) * walls
    canvas.labels[:] = regions


def _textures(canvas: DrawnPhoto) -> None:
    """Draw large regions that differ more in texture than in colour, such as fields or tissues."""
    rng, regions = canvas.rng, _voronoi(canvas, int(canvas.rng.integers(4, 12)))
    saturation = rng.choice([0, 0.3])
    colour = random_colour(rng, rng.uniform(80, 160), saturation)
    for label in np.unique(regions):
        grain = canvas.noise(rng.uniform(1.5, 8), rng.choice([0.2, 1, 1, 6]))
        tint = colour * random_colour(rng, rng.uniform(0.8, 1.25), saturation / 3)
        texture = canvas.texture_map(tint, 0.05) * (1 + rng.uniform(0.02, 0.3) * grain)
        canvas.pixels[regions == label] = texture[regions == label]
    canvas.labels[:] = regions


def _town(canvas: DrawnPhoto) -> None:
    """Draw land from above, with rows of roofs that cast shadows, and with trees and roads."""
    _textures(canvas)
    rng, side, turn = canvas.rng, canvas.side, canvas.rng.uniform(0, np.pi)
    canvas.labels[canvas.labels > 1] = 0
    along = np.array([np.cos(turn), np.sin(turn)])
    roof, tree, asphalt = (
        canvas.texture_map(random_colour(rng, rng.uniform(*lights), 0.1), 0.12)
        for lights in ((110, 220), (30, 70), (45, 130))
    )
    for row in range(rng.integers(8, 25)):
        size, start = max(8, side * rng.uniform(0.02, 0.07)), canvas.place()
        for number in range(rng.integers(1, 7)):
            centre = start + 1.4 * number * size * along
            ends = centre + np.outer([-1, 1], along) * size / 2
            outline = ribbon(ends, np.full(2, size * rng.uniform(0.7, 2)))
            canvas.paint([outline + size / 6], tree, 0.6, 0)
            canvas.paint([outline], roof, 0.6, 10 + row if row % 3 == number == 0 else 0)
            canvas.paint([canvas.blob(canvas.place(), size / 3, 0.3, 1)], tree, 0.8, 0)
    widths = np.sort(3 + side * rng.uniform(0.005, 0.05, 5))
    for label, width in enumerate(widths, 2):
        heading = turn + rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
        start = canvas.place() - side * np.array([np.cos(heading), np.sin(heading)])
        path = canvas.stem(start, 2.2 * side, heading, rng.choice([0.01, 0.08]))
        canvas.paint([ribbon(path, np.full(12, width))], asphalt, 0.7, label)
        if width > 12:
            canvas.paint([ribbon(path, np.full(12, width / 10))], roof, 0.7)


def _voronoi(canvas: DrawnPhoto, count: int) -> np.ndarray:
    """Return the (H, W) number of the nearest of some random points, with wavy borders."""
    others = np.ones(canvas.shape, np.uint8)
    others[tuple(canvas.rng.integers(canvas.shape, size=(count, 2)).T)] = 0
    regions = cv2.distanceTransformWithLabels(others, cv2.DIST_L2, 5)[1].astype(np.float32)
    spacing = canvas.side / count**0.5
    ys, xs = (
        axis + np.float32(spacing / 20) * canvas.noise(spacing / 2)[..., 0]
        for axis in np.indices(canvas.shape, np.float32)
    )
    warped = cv2.remap(regions, xs, ys, cv2.INTER_NEAREST, borderMode=cv2.BORDER_REPLICATE)
    return warped.astype(np.int32)
