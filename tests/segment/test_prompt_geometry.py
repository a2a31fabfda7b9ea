"""A prompt that is given as run-length masks is the same as one that is given as arrays."""

import cv2
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.imaging.arrays import BACKGROUND, OBJECT
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.models.prompt import Prompt, click_prompt
from divseg_engine.project.labels.editor_prompt import EditorPrompt
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from divseg_engine.segment.arguments import checked_prompt

SHAPE = 30, 140

points = st.tuples(st.floats(-5, 145), st.floats(-5, 35))
strokes = st.builds(
    Stroke, st.sampled_from(StrokeKind), st.lists(points, min_size=1, max_size=4), st.floats(0.5, 9)
)


@given(st.lists(strokes, max_size=5), strokes, strokes)
def test_the_editors_geometry_gives_the_prompt_of_its_painted_arrays(marks, earlier, accepted):
    previous, taken = earlier.covers(SHAPE), accepted.covers(SHAPE)
    drawn = EditorPrompt(SHAPE, tuple(marks), None, previous, taken)
    scribbles = np.zeros(SHAPE, np.uint8)
    for mark in marks:
        mark.covers(SHAPE).paint(scribbles, OBJECT if mark.adds else BACKGROUND)

    prompt = checked_prompt(SHAPE, drawn.scribbles(), previous, None, drawn.constraints())
    constraints = BACKGROUND * taken.to_array()
    assert prompt == checked_prompt(SHAPE, scribbles, previous.to_array(), None, constraints)
    if previous:
        added, removed = prompt.contradictions
        assert added == Mask.from_array((scribbles == OBJECT) & ~previous.to_array())
        assert removed == Mask.from_array((scribbles == BACKGROUND) & previous.to_array())


@given(st.tuples(st.integers(0, 139), st.integers(0, 29)))
def test_a_click_marks_a_disc_of_radius_one(point):
    disc = cv2.circle(np.zeros(SHAPE, np.uint8), point, 1, OBJECT, cv2.FILLED)
    prompt = click_prompt(SHAPE, point, None)
    assert prompt == Prompt.of(SHAPE, disc)
    assert prompt.is_click
