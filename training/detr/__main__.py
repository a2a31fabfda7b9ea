"""Writes DETR's graph to `assets/models`. It reads only the shapes from the downloaded file."""

from divseg_engine.core.resources import asset_path
from divseg_engine.models.detr.weights import DETR
from training.detr.export import detr_graph

asset_path("models", "detr.onnx").write_bytes(
    detr_graph(DETR.checked(DETR.find() or DETR.download_folder))
)
