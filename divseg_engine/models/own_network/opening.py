"""Recognises the maker of an ONNX file by the names of its outputs."""

from pathlib import Path

from divseg_engine.core.errors import InputError
from divseg_engine.core.tasks import core_count
from divseg_engine.models.interfaces import Detector
from divseg_engine.models.own_network.rfdetr import RfDetrDetector
from divseg_engine.models.own_network.ultralytics import UltralyticsDetector
from divseg_engine.models.runtime import OnnxNetwork

_EXPECTED = "expected an ONNX file that Ultralytics or RF-DETR has exported"


def open_network(path: Path) -> Detector:
    """Load the file and try it once, or raise an `InputError` that says what was expected."""
    try:
        network = OnnxNetwork(path, core_count(), big=True)
    except Exception as error:  # onnxruntime's errors share no other base.
        cause = " ".join(str(error).rpartition("failed:")[2].split())
        raise InputError(f"{path}: {_EXPECTED}, but it cannot be loaded: {cause}") from error
    if {"dets", "labels"} <= set(network.outputs):
        return RfDetrDetector(path, network)
    if "output0" in network.outputs:
        return UltralyticsDetector(path, network)
    raise InputError(
        f"{path}: {_EXPECTED}, with the output `output0`, or `dets` and `labels`; "
        f"its outputs are {', '.join(network.outputs)}"
    )
