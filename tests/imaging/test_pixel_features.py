"""Distances, colour likelihoods and components, compared with plain implementations."""

import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.imaging.colour_histograms import LabColours
from divseg_engine.imaging.geodesic import geodesic_distances, squared_differences
from divseg_engine.imaging.masks.morphology import connected_to, distance_to

generators = st.integers(0, 2**32).map(np.random.default_rng)
shapes = st.tuples(st.integers(1, 60), st.integers(1, 60))


def some_cells(rng, shape):
    cells = rng.random(shape) < rng.random() ** 6
    cells[tuple(rng.integers(shape))] = True
    return cells


@given(generators, shapes)
def test_distances_are_those_of_opencv(rng, shape):
    cells = some_cells(rng, shape)
    expected = cv2.distanceTransform((~cells).view(np.uint8), cv2.DIST_L2, 3)
    np.testing.assert_allclose(distance_to(cells), expected, rtol=2e-4)


@given(generators, shapes, st.integers(1, 5))
def test_with_even_costs_each_geodesic_counts_the_steps_to_its_own_seeds(rng, shape, count):
    seed_sets = [some_cells(rng, shape) for _ in range(count)]
    ramp = np.indices(shape).sum(0)[None]
    for seeds, found in zip(
        seed_sets, geodesic_distances(seed_sets, *squared_differences(ramp)), strict=True
    ):
        expected = cv2.distanceTransform((~seeds).view(np.uint8), cv2.DIST_L1, 3)
        np.testing.assert_array_equal(found, expected)


def test_a_colour_is_likelier_in_the_histogram_that_holds_it():
    rgb = np.array([[(255, 0, 0), (0, 0, 255), (0, 200, 0), (255, 0, 0)]], np.uint8)
    colours, (inside, outside) = LabColours(rgb), np.eye(4, dtype=np.float32)[:2, None]
    lab = cv2.cvtColor(rgb, cv2.COLOR_RGB2Lab).astype(np.float32)
    np.testing.assert_allclose(cv2.merge(list(colours.planes)), (lab - 128) / (64, 24, 24), 1e-6)
    np.testing.assert_allclose(colours.log_ratio(inside, outside), [[1, -1, 0, 1]], atol=1e-6)


@given(generators, shapes)
def test_the_connected_components_are_those_that_hold_a_seed(rng, shape):
    cells, seeds = rng.random(shape) < 0.4, some_cells(rng, shape)
    parts = cv2.connectedComponents(cells.view(np.uint8))[1]
    np.testing.assert_array_equal(connected_to(cells, seeds), np.isin(parts, parts[seeds & cells]))
