"""The graph of one transformer block of DINOv2, which `divseg_engine.models.dinov2` runs."""

from divseg_engine.models.dinov2.backbone import EPSILON, WIDTH
from training.common.graph import GraphWriter

_HEADS = 6


def block(graph: GraphWriter) -> dict[str, str]:
    """Build the block, for (tokens, WIDTH) values."""

    def plus(rows: str, change: str, scale: str) -> str:
        return graph.op("Add", rows, graph.op("Mul", change, graph.stored(f"{scale}.lambda1")))

    rows = graph.input("tokens")
    normed = graph.norm(rows, "norm1", EPSILON)
    parts = (
        graph.reshape(graph.linear(normed, f"attention.attention.{part}"), 1, -1, WIDTH)
        for part in ("query", "key", "value")
    )
    attended = graph.reshape(graph.op("MultiHeadAttention", *parts, num_heads=_HEADS), -1, WIDTH)
    rows = plus(rows, graph.linear(attended, "attention.output.dense"), "layer_scale1")
    hidden = graph.op("Gelu", graph.linear(graph.norm(rows, "norm2", EPSILON), "mlp.fc1"))
    return {"output": plus(rows, graph.linear(hidden, "mlp.fc2"), "layer_scale2")}
