"""A belief whose first choice is of the examples' kind and extent."""

from dataclasses import replace

import numpy as np

from divseg_engine.images.views import View
from divseg_engine.learning.candidates import Candidate, judged
from divseg_engine.learning.heat import Heat
from divseg_engine.learning.pieces import pieces_at
from divseg_engine.learning.traits import deepest, view_around
from divseg_engine.learning.weighing import meant
from divseg_engine.models.belief import Belief
from divseg_engine.models.prompt import Prompt, marked_cells
from divseg_engine.models.readings import Reading, through
from divseg_engine.regions import bounding_box, overlap, union
from divseg_engine.tasks import CancelToken, check_cancelled

_FIRMNESS = 1.5  # the outline is already fitted to the examples, so the Potts terms do less
_DOUBT = 3.0  # logits
_OWN_FAVOUR = 0.03  # of the model's own first choice
_DISOBEDIENCE = 1.0  # worth that is lost by a mask that ignores a whole stroke, or the box
_TEMPERATURE = 0.15  # of worth, when it is turned into a chance
_OTHERS = 8  # readings, at most, that the other proposals may pass through
_LEAST_CHANCE = 0.08
_COLD = -1.0  # logit


def believe_like(heat: Heat, prompt: Prompt, cancel: CancelToken | None) -> Belief:
    scene = heat.scene
    plain, readings = scene.model.interpret(scene.pyramid, scene.features, prompt, cancel)
    check_cancelled(cancel)
    if prompt.previous is not None:
        return _corrected(heat, prompt, plain)
    found = options(heat, prompt, readings)
    if not found:
        return plain
    worths = np.array([meant(one) - _DISOBEDIENCE * _disobeying(one, prompt) for one in found])
    worths += [_OWN_FAVOUR * (one.reading is readings[0]) for one in found]
    chances = np.exp((worths - worths.max()) / _TEMPERATURE)
    chances = chances / chances.sum() + _LEAST_CHANCE
    order = np.argsort(-worths)
    others = [found[i].reading._replace(chance=chances[i]) for i in order[:_OTHERS]]
    first = found[order[0]]
    region = union(first.region, prompt.extent)
    assert region is not None
    view = View.working(view_around(region, scene.shape).region)
    return through(belief_of(heat, first, view), others, prompt.shape)


def options(heat: Heat, prompt: Prompt, readings: list[Reading]) -> list[Candidate]:
    found = [judged(heat, reading) for reading in readings]
    if prompt.stroked is not None:
        view = view_around(prompt.stroked, prompt.shape)
        point = deepest(view, marked_cells(view, prompt.scribbles)[0])
        found += [judged(heat, reading, is_piece=True) for reading in pieces_at(heat, point)]
    return [one for one in found if one is not None]


def belief_of(heat: Heat, candidate: Candidate, view: View) -> Belief:
    """It is the more doubtful, the further the model and the examples disagree."""
    logit, own = candidate.logit(heat, view), candidate.reading.on(view)
    return Belief(view, _FIRMNESS * logit, _DOUBT + np.abs(logit - own))


def _disobeying(candidate: Candidate, prompt: Prompt) -> float:
    wrong = 0.0 if prompt.fence is None else 2 * (1 - overlap(candidate.region, prompt.fence))
    if prompt.scribbles is not None and (marked := bounding_box(prompt.scribbles)):
        view = view_around(marked, prompt.shape)
        objects, backgrounds = marked_cells(view, prompt.scribbles)
        inside = view.resample(candidate.inside.astype(np.float32), candidate.view, 0.0)
        for cells in (1 - inside[objects], inside[backgrounds]):
            wrong += float(cells.mean()) ** 0.5 if cells.size else 0.0
    return wrong


def _corrected(heat: Heat, prompt: Prompt, plain: Belief) -> Belief:
    """The examples shape the outline, but never against what a correction says."""
    if prompt.corrections is None:
        return plain
    warmth = heat.on(plain.view)
    logit = heat.kind.blend(plain.logit, warmth)
    added, removed = marked_cells(plain.view, prompt.corrections)
    if added.any() and warmth[added].mean() < _COLD:
        logit = np.maximum(logit, plain.logit)
    if removed.any() and warmth[removed].mean() > _COLD:
        logit = np.minimum(logit, plain.logit)
    return replace(plain, logit=logit)
