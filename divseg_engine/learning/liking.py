"""A prediction whose first choice is of the examples' kind and extent."""

from dataclasses import replace

import numpy as np

from divseg_engine.images.views import View
from divseg_engine.learning.candidates import Candidate, Source, compare, judged
from divseg_engine.learning.heat import Heat
from divseg_engine.learning.owning import WarmCells
from divseg_engine.learning.pieces import pieces_at
from divseg_engine.learning.traits import deepest, view_around
from divseg_engine.learning.weighing import meant, worth
from divseg_engine.models.mask_candidates import MaskCandidate, prediction_through
from divseg_engine.models.prediction import Prediction
from divseg_engine.models.prompt import Prompt, marked_cells
from divseg_engine.regions import bounding_box, overlap, union
from divseg_engine.tasks import CancelToken, check_cancelled

_FIRMNESS = 1.5  # the outline is already fitted to the examples, so the Potts terms do less
_LOGIT_SPREAD = 3.0  # logits
_DISOBEDIENCE = 8.0  # log odds against a mask that ignores a whole stroke, or the box
# For the model's own first choice: log odds, more of them where no candidate is worth `_FAMILIAR`,
# and expected IoU. All fade as it trails the best reading on the examples by these IoUs.
_PLAIN_FAVOUR, _STRANGE_FAVOUR, _FAMILIAR, _PLAIN_MARGIN = 0.7, 4.0, 0.6, 0.02
_FAILING = 0.1, 0.3
_OTHERS = 8  # readings, at most, that the other proposals may pass through
_LEAST_CHANCE = 0.08
_COLD = -1.0  # logit


def predict_like(heat: Heat, prompt: Prompt, cancel: CancelToken | None) -> Prediction:
    scene = heat.scene
    plain, mask_candidates = scene.model.predict_with_candidates(
        scene.pyramid, scene.features, prompt, cancel
    )
    check_cancelled(cancel)
    if prompt.previous is not None:
        return _corrected(heat, prompt, plain)
    found = options(heat, prompt, mask_candidates)
    if not found:
        return plain
    chances, first = _weighed(found, prompt)
    if first.source is Source.PLAIN and not heat.kind.skills.heat_leads:
        return plain
    likeliest = np.argsort(-chances)[:_OTHERS]
    others = [_offered(found[i], prompt, chances[i] + _LEAST_CHANCE) for i in likeliest]
    region = union(first.region, prompt.extent)
    assert region is not None
    view = View.working(view_around(region, scene.shape).region)
    return prediction_through(
        prediction_of(first, view, _kept_off(view, prompt)), others, prompt.shape
    )


def _offered(candidate: Candidate, prompt: Prompt, chance: float) -> MaskCandidate:
    if not candidate.heat.kind.skills.heat_leads:
        return candidate.mask_candidate._replace(score=chance)
    view = View.working(candidate.view.region)
    return MaskCandidate(view, _outline(candidate, view, _kept_off(view, prompt)), chance)


def _kept_off(view: View, prompt: Prompt) -> np.ndarray:
    return view.coverage(prompt.constraint_runs.backgrounds) > 0.5


def _outline(candidate: Candidate, view: View, taken: np.ndarray) -> np.ndarray:
    logit = candidate.logit(view)
    if candidate.heat.kind.skills.heat_leads:
        return WarmCells(candidate.heat, view, taken).outlined(logit)
    return logit


def options(heat: Heat, prompt: Prompt, mask_candidates: list[MaskCandidate]) -> list[Candidate]:
    found = judged(heat, mask_candidates[:1], Source.PLAIN) + judged(
        heat, mask_candidates[:1], Source.FIRST
    )
    found += judged(heat, mask_candidates[1:], Source.MODEL)
    if prompt.stroke_box is not None:
        view = view_around(prompt.stroke_box, prompt.shape)
        point = deepest(view, marked_cells(view, prompt.scribbles)[0])
        found += judged(
            heat, pieces_at(heat, point, prompt.constraint_runs.backgrounds), Source.PIECE
        )
    return found


def _weighed(found: list[Candidate], prompt: Prompt) -> tuple[np.ndarray, Candidate]:
    """Each one's chance, and the one of the highest expected IoU.

    The examples must have a reason to depart from the model's own choice, and they have none for
    a thing that is unlike them all.
    """
    ious = compare(found)
    trust = np.interp(-found[0].heat.kind.skills.first, _FAILING, (1, 0))
    favoured = trust * np.array([one.source is Source.PLAIN for one in found])
    strangeness = max(1 - max(map(worth, found)) / _FAMILIAR, 0)
    odds = np.array([meant(one) - _DISOBEDIENCE * _disobeying(one, prompt) for one in found])
    odds += favoured * (_PLAIN_FAVOUR + _STRANGE_FAVOUR * strangeness)
    chances = np.exp(odds - odds.max())
    # Squared, or several copies of a poor reading would outvote a good one.
    expected = ious @ chances**2 / np.sum(chances**2)
    return chances / chances.sum(), found[int(np.argmax(expected + _PLAIN_MARGIN * favoured))]


def prediction_of(candidate: Candidate, view: View, taken: np.ndarray) -> Prediction:
    """It is the more doubtful, the further the model and the examples disagree."""
    logit, own = _outline(candidate, view, taken), candidate.mask_candidate.on(view)
    return Prediction(view, _FIRMNESS * logit, _LOGIT_SPREAD + np.abs(logit - own))


def _disobeying(candidate: Candidate, prompt: Prompt) -> float:
    wrong = (
        0.0
        if prompt.limiting_box is None
        else 2 * (1 - overlap(candidate.region, prompt.limiting_box))
    )
    if prompt.scribbles is not None and (marked := bounding_box(prompt.scribbles)):
        view = view_around(marked, prompt.shape)
        objects, backgrounds = marked_cells(view, prompt.scribbles)
        inside = view.resample(candidate.inside.astype(np.float32), candidate.view, 0.0)
        for cells in (1 - inside[objects], inside[backgrounds]):
            wrong += float(cells.mean()) ** 0.5 if cells.size else 0.0
    return wrong


def _corrected(heat: Heat, prompt: Prompt, plain: Prediction) -> Prediction:
    """The examples shape the outline, but never against what a correction says."""
    if prompt.corrections is None:
        return plain
    if heat.kind.skills.heat_leads and (shared := _shared_out(heat, prompt, plain)):
        return shared
    warmth = heat.on(plain.view)
    logit = heat.kind.skills.first_blend(plain.logit, warmth)
    added, removed = marked_cells(plain.view, prompt.corrections)
    if added.any() and warmth[added].mean() < _COLD:
        logit = np.maximum(logit, plain.logit)
    if removed.any() and warmth[removed].mean() > _COLD:
        logit = np.minimum(logit, plain.logit)
    return replace(plain, logit=logit)


def _shared_out(heat: Heat, prompt: Prompt, plain: Prediction) -> Prediction | None:
    assert prompt.extent is not None
    region = union(view_around(prompt.extent, prompt.shape).region, plain.view.region)
    view = View.working(region or plain.view.region)
    cells = WarmCells(heat, view, _kept_off(view, prompt))
    if not (mask_candidates := cells.corrected(prompt, plain.on(view).logit)):
        return None
    first, *others = mask_candidates
    prediction = Prediction(view, first.logit, np.full(view.shape, _LOGIT_SPREAD, np.float32))
    prediction = prediction_through(prediction, others, prompt.shape)
    return replace(
        prediction,
        logit=_FIRMNESS * prediction.logit,
        logit_spread=_FIRMNESS * prediction.logit_spread,
    )
