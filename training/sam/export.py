"""Writes every graph of SAM as a file."""

from pathlib import Path

from training.sam import decoder, encoder, memory
from training.sam.graph import GraphWriter


def export_sam(folder: Path) -> None:
    (folder / "sam").mkdir(exist_ok=True)
    for name, build in (encoder.GRAPHS | decoder.GRAPHS | memory.GRAPHS).items():
        graph = GraphWriter()
        outputs = build(graph)
        (folder / "sam" / f"{name}.onnx").write_bytes(graph.serialised(name, outputs))
