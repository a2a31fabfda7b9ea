"""Training of the fusion network."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from divseg_engine.imaging.views import Pyramid
from divseg_engine.models.full.fusion import fusion_cues, fusion_view, fusion_weights
from divseg_engine.models.full.ranking import ranking_features, ranking_of
from training.episodes import prediction_loss
from training.full.networks import RankingNetwork, fused_logit
from training.full.photos import PhotoKind
from training.full.records import Record
from training.networks import sureness
from training.targets import Example

_BATCH = 12  # views a worker a step
_MISREAD = 0.15  # IoU by which the first must trail the best to be another reading
_OTHER_READING = 0.7  # IoU between the two, at most
_CUE_STEPS = 42  # to a unit, as cues are kept in a byte


class Lesson(NamedTuple):
    # Both (H, W, C), which is the order that trains fastest.
    cues: np.ndarray
    target: np.ndarray


def lessons(records: Iterable[Record], ranker: RankingNetwork) -> list[Lesson]:
    """Fusion is not taught to mend a wrong reading: the gallery offers the others."""
    candidate_set = []
    for source, photo, moments in records:
        pyramid = Pyramid(photo)
        for moment in moments:
            prompt, ious = moment.prompt, moment.ious
            features, iou_matrix = ranking_features(pyramid, prompt, moment.candidate_set)
            with torch.no_grad():
                learned = ranker(torch.from_numpy(features)).numpy()
            ranking = ranking_of(learned, features, iou_matrix, prompt)
            is_other = iou_matrix[ranking.first, ious.argmax()] < _OTHER_READING
            is_misread = is_other and ious[ranking.first] < ious.max() - _MISREAD
            shares = fusion_weights(ranking, int(ious.argmax()) if is_misread else ranking.first)
            view = fusion_view(prompt, moment.candidate_set, shares)
            cues = fusion_cues(pyramid, prompt, moment.candidate_set, shares, view)
            target = Example(photo, moment.truth, exact=source is not PhotoKind.REAL).target(view)
            if target[0].any():
                candidate_set.append(
                    Lesson(
                        np.rint(_CUE_STEPS * cues).transpose(1, 2, 0).astype(np.int8, order="C"),
                        target.transpose(1, 2, 0).astype(np.float16, order="C"),
                    )
                )
    return candidate_set


def fusion_losses(
    examples: list[Lesson], network: Any, rng: np.random.Generator
) -> Iterator[tuple[Tensor, np.ndarray]]:
    while True:
        batch = [_flipped(examples[i], rng) for i in rng.integers(len(examples), size=_BATCH)]
        cues, targets = (
            torch.from_numpy(np.stack(planes)).float().permute(0, 3, 1, 2)
            for planes in zip(*batch, strict=True)
        )
        cues /= _CUE_STEPS
        answer = network(cues)
        logit = fused_logit(cues, answer).contiguous()
        logit_spread = answer[:, -1].contiguous() * sureness(logit)
        yield prediction_loss(logit, logit_spread, *targets.contiguous().unbind(1))


def _flipped(lesson: Lesson, rng: np.random.Generator) -> Lesson:
    down, across = rng.choice([1, -1], 2)
    return Lesson(lesson.cues[::down, ::across], lesson.target[::down, ::across])
