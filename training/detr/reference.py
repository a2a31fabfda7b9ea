"""DETR in `transformers`, which our graph is tested and timed against. It needs `timm`."""

from pathlib import Path

from safetensors.torch import load_file
from transformers import DetrConfig, DetrForObjectDetection

from divseg_engine.models.coco_classes import COCO_SLOTS


def reference_model(weights: Path) -> DetrForObjectDetection:
    config = DetrConfig(num_labels=COCO_SLOTS)
    model = DetrForObjectDetection.from_pretrained(
        None, config=config, state_dict=load_file(weights)
    )
    return model.eval()
