"""Tracing masks as polygons that keep their holes. A polygon is an (n, 2) array of x, y.

With a `tolerance`, no point of the exact outline lies further than that from the polygon.
"""

from collections import defaultdict

import cv2
import numpy as np

from divseg_engine.imaging.masks.mask import Mask

_LINK_SAMPLES = 256  # points of a contour that are compared when choosing its neighbour

# A ring joins its parent ring: (parent, index on the parent, index on the ring).
_Links = dict[int, tuple[int, int, int]]


def edge_polygons(mask: np.ndarray, tolerance: float = 0) -> list[np.ndarray]:
    """Return one polygon per component, along the pixels' edges.

    It is exact for readers that fill each pixel whose centre lies inside.
    """
    # At twice the size, each border pixel touches exactly one corner of the original grid.
    doubled = mask.repeat(2, axis=0).repeat(2, axis=1)
    return _simplified([(part + 1) // 2 for part in _component_contours(doubled)], tolerance)


def pixel_polygons(mask: np.ndarray, tolerance: float = 0) -> list[np.ndarray]:
    """Return one polygon per component, through its border pixels.

    It is exact for readers that draw the border too.
    """
    return _simplified(_component_contours(mask), tolerance)


def single_pixel_polygon(mask: np.ndarray, tolerance: float = 0) -> np.ndarray:
    """Return `pixel_polygons` as one polygon, with thin bridges between nearby components."""
    parts = _component_contours(mask)
    return _simplified([_splice(parts, _nearest_links(parts))], tolerance)[0]


def ring_polygons(mask: Mask, tolerance: float = 0) -> list[list[np.ndarray]]:
    """Return each component's outer ring and then its holes, along the pixels' edges.

    They are valid by the rules of GIS programs: no ring touches itself.
    """
    import shapely  # slow to load, and seldom needed

    columns, tops, bottoms = mask.runs
    parts = shapely.get_parts(shapely.union_all(shapely.box(columns, tops, columns + 1, bottoms)))
    rings = [shapely.get_rings(part) for part in parts]
    paths = [shapely.get_coordinates(ring).astype(np.int64) for own in rings for ring in own]
    simplified = iter(_simplified(paths, tolerance))
    return [[next(simplified) for _ in own] for own in rings]


def _simplified(paths: list[np.ndarray], tolerance: float) -> list[np.ndarray]:
    """Return the corners of closed paths, after Douglas-Peucker that lets no two sides cross.

    A path's outermost points stay, which keeps its box. So do the points where paths meet, with
    their neighbours, so that slits stay closed and thin parts do not collapse.
    """
    if not tolerance:
        return list(map(_corners, paths))
    import shapely

    paths = list(map(_without_repeats, paths))
    points = np.concatenate(paths) @ [1, 1j]
    _, index, visits = np.unique(points, return_inverse=True, return_counts=True)
    meetings = np.split(visits[index] > 1, np.cumsum([len(path) for path in paths[:-1]], dtype=int))
    chains = []
    for path, meets in zip(paths, meetings, strict=True):
        is_outermost = ((path == path.min(axis=0)) | (path == path.max(axis=0))).any(axis=1)
        fixed = np.flatnonzero(is_outermost | meets | np.roll(meets, 1) | np.roll(meets, -1))
        twice, ends = np.r_[path, path], np.r_[fixed[1:], fixed[0] + len(path)]
        chains.append([twice[start : end + 1] for start, end in zip(fixed, ends, strict=True)])
    lines = shapely.MultiLineString([chain for own in chains for chain in own])
    kept = map(shapely.get_coordinates, shapely.get_parts(lines.simplify(tolerance)))
    return [_corners(np.concatenate([next(kept) for _ in own])) for own in chains]


def _component_contours(mask: np.ndarray) -> list[np.ndarray]:
    """Return one contour for each connected component, which includes those of its holes."""
    rings, hierarchy = cv2.findContours(
        np.ascontiguousarray(mask).view(np.uint8), cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE
    )
    contours_of: dict[int, list[np.ndarray]] = defaultdict(list)
    for index, ring in enumerate(rings):
        parent = hierarchy[0, index, 3]
        if parent < 0:
            contours_of[index].insert(0, ring.reshape(-1, 2))
        else:
            contours_of[parent].append(ring.reshape(-1, 2))
    return [_join_holes(mask, outer, holes) for outer, *holes in contours_of.values()]


def _join_holes(mask: np.ndarray, outer: np.ndarray, holes: list[np.ndarray]) -> np.ndarray:
    """Join each hole to the border straight above it, by a slit that stays inside the mask."""
    if not holes:
        return outer
    rings = [outer, *sorted(holes, key=lambda hole: hole[:, 1].min())]
    owners: dict[tuple[int, int], tuple[int, int]] = {}
    links: _Links = {}
    for number, ring in enumerate(rings):
        if number:
            top = int(ring[:, 1].argmin())
            x, y = ring[top].tolist()
            while y > 0 and mask[y - 1, x]:
                y -= 1
            links[number] = (*owners[x, y], top)
        for index, (x, y) in enumerate(ring.tolist()):
            owners.setdefault((x, y), (number, index))
    return _splice(rings, links)


def _nearest_links(parts: list[np.ndarray]) -> _Links:
    """Return a spanning tree of short bridges between the contours, by Prim's algorithm."""
    centres = np.array([part.mean(axis=0) for part in parts])
    distance = np.full(len(parts), np.inf)
    neighbour = np.zeros(len(parts), int)
    waiting = np.arange(1, len(parts))
    links: _Links = {}
    latest = 0
    while waiting.size:
        samples = parts[latest][:: len(parts[latest]) // _LINK_SAMPLES + 1]
        reach = np.square(centres[waiting, None] - samples).sum(axis=2).min(axis=1)
        neighbour[waiting[reach < distance[waiting]]] = latest
        distance[waiting] = np.minimum(distance[waiting], reach)
        latest = int(waiting[distance[waiting].argmin()])
        waiting = waiting[waiting != latest]
        parent = int(neighbour[latest])
        there = _nearest(parts[parent], centres[latest])
        here = _nearest(parts[latest], parts[parent][there])
        links[latest] = parent, _nearest(parts[parent], parts[latest][here]), here
    return links


def _nearest(points: np.ndarray, target: np.ndarray) -> int:
    return int(np.square(points - target.astype(float)).sum(axis=1).argmin())


def _splice(rings: list[np.ndarray], links: _Links) -> np.ndarray:
    """Return one path around the first ring, with a detour around each linked ring."""
    children = defaultdict(list)
    for child, (parent, at, _) in links.items():
        children[parent].append((at, child))
    walk = []
    pending: list[int | np.ndarray] = [0]  # a stack, since holes can nest too deep to recurse
    while pending:
        step = pending.pop()
        if isinstance(step, np.ndarray):
            walk.append(step)
            continue
        start, size = links[step][2] if step else 0, len(rings[step])
        ring = rings[step][(np.arange(size + 1) + start) % size]
        steps: list[int | np.ndarray] = []
        done = 0
        for at, child in sorted(((at - start) % size, child) for at, child in children[step]):
            steps += [ring[done : at + 1], child]
            done = at
        pending += reversed([*steps, ring[done:]])
    return np.concatenate(walk)


def _without_repeats(points: np.ndarray) -> np.ndarray:
    moved = (points != np.roll(points, 1, axis=0)).any(axis=1)
    return (points[moved] if moved.any() else points[:1]).astype(np.int64)


def _corners(points: np.ndarray) -> np.ndarray:
    """Drop collinear points, but return at least the three points that readers require."""
    points = _without_repeats(points)
    before = points - np.roll(points, 1, axis=0)
    after = np.roll(before, -1, axis=0)
    parallel = before[:, 0] * after[:, 1] == before[:, 1] * after[:, 0]
    points = points[~(parallel & ((before * after).sum(axis=1) > 0))]
    return points[np.minimum(np.arange(max(3, len(points))), len(points) - 1)]
