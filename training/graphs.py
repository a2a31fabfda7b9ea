"""Writes the graphs of SAM and DINOv2, which hold no weights, to `assets/models`."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import get_args

from divseg_engine.core.resources import asset_path
from divseg_engine.models.graphs import Precision
from training.common.graph import GraphWriter
from training.dinov2.block import block
from training.sam import decoder, encoder, memory

_Graphs = Mapping[str, Callable[[GraphWriter], dict[str, str]]]


def export_graphs(folder: Path) -> None:
    _export(decoder.GRAPHS | memory.GRAPHS, "float32", folder / "sam")
    for precision in get_args(Precision):
        graphs = encoder.GRAPHS | {"dinov2": block}
        if precision != "float32":
            graphs["quantise"] = _quantise
        _export(graphs, precision, folder / "encoders" / precision)
    _export({"product": _product}, "int8", folder / "encoders" / "int8")


def _export(graphs: _Graphs, precision: Precision, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, build in graphs.items():
        graph = GraphWriter(precision)
        outputs = build(graph)
        (folder / f"{name}.onnx").write_bytes(graph.serialised(name, outputs))


def _quantise(graph: GraphWriter) -> dict[str, str]:
    return graph.quantised(graph.input("matrix"))._asdict()


def _product(graph: GraphWriter) -> dict[str, str]:
    return {"output": graph.integer_product(graph.input("rows"), graph.quantised_input(""))}


if __name__ == "__main__":
    export_graphs(asset_path("models"))
