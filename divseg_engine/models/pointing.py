"""Prompts that no person drew, and readings from a model that gives one belief."""

import cv2
import numpy as np

from divseg_engine.models.belief import Belief
from divseg_engine.models.prompt import Prompt
from divseg_engine.models.readings import Reading
from divseg_engine.regions import Region, Shape
from divseg_engine.scribbles import OBJECT

Point = tuple[int, int]  # x and y, in photo pixels

# Shifts in doubts, each with how far it is to be trusted.
_SHIFTS = {0.0: 0.85, -1.0: 0.7, -0.5: 0.75, 0.5: 0.75, 1.0: 0.7}


def prompt_at(shape: Shape, point: Point, box: Region | None) -> Prompt:
    scribbles = np.zeros(shape, np.uint8)
    cv2.circle(scribbles, point, 1, OBJECT, cv2.FILLED)
    return Prompt(shape, scribbles, box)


def readings_of(belief: Belief) -> list[Reading]:
    return [
        Reading(belief.view, belief.logit + shift * belief.doubt, trust)
        for shift, trust in _SHIFTS.items()
    ]
