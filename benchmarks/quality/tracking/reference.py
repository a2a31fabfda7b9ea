"""The reference: SAM 2.1 tiny's video model, as transformers runs it."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.quality.tracking.protocol import DavisClip
from divseg_engine.models.sam.weights import SAM

_SIDE = 1024  # pixels of its input
_MEAN, _DEVIATION = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)


def reference_masks(frames: Sequence[np.ndarray], first: np.ndarray) -> Iterator[np.ndarray]:
    """Yield each frame's mask, including the first. Each is computed when it is requested."""
    import torch
    from torch.nn.functional import interpolate
    from transformers import Sam2VideoInferenceSession

    def square(planes: Any) -> Any:
        return interpolate(planes[None], (_SIDE, _SIDE), mode="bilinear", antialias=True)[0]

    # The steps of the model's processor, which itself needs torchvision.
    mean, deviation = (torch.tensor(values)[:, None, None] for values in (_MEAN, _DEVIATION))
    planes = (torch.from_numpy(frame).permute(2, 0, 1) / 255 for frame in frames)
    video = torch.stack([(square(frame) - mean) / deviation for frame in planes])
    session = Sam2VideoInferenceSession(video, *first.shape, dtype=torch.float32)
    prompt = (square(torch.from_numpy(first).float()[None]) >= 0.5).float()[None]
    session.add_mask_inputs(session.obj_id_to_idx(1), 0, prompt)
    session.obj_with_new_inputs = [1]
    for index in range(len(frames)):
        with torch.inference_mode():
            logits = network()(session, frame_idx=index).pred_masks
            mask = interpolate(logits, first.shape, mode="bilinear")[0, 0] > 0
        yield mask.numpy()


def cached_reference_masks(
    davis: DavisClip, folder: Path, afresh: bool = False
) -> list[np.ndarray]:
    """Return the reference's masks. A clip takes minutes, so they are cached in `folder`."""
    path = folder / f"peer-{davis.name}.npz"
    if afresh or not path.exists():
        masks = list(reference_masks(davis.frames, davis.truths[0]))
        folder.mkdir(parents=True, exist_ok=True)
        np.savez_compressed(path.with_suffix(".part.npz"), masks=masks)
        path.with_suffix(".part.npz").replace(path)
    with np.load(path) as kept:
        return list(kept["masks"])


@cache
def network() -> Any:
    from transformers import Sam2VideoModel

    return Sam2VideoModel.from_pretrained(SAM.repository).eval()
