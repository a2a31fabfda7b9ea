"""DETR as an ONNX graph: a ResNet-50, a transformer with 100 object queries, and two heads."""

from pathlib import Path

from onnx import TensorProto
from safetensors import safe_open

from divseg_engine.models.detr.detector import WIDTH
from training.common.graph import GraphWriter

_BACKBONE = "model.backbone.conv_encoder.model"
_BLOCKS_PER_STAGE = (3, 4, 6, 3)
_LAYERS = 6  # of the encoder, and of the decoder
_HEADS = 8
_EPSILON = 1e-5  # of all norms


class _ConstantWeightsWriter(GraphWriter):
    """Declares the pretrained tensors as external initializers, which the engine then supplies."""

    def __init__(self, weights: Path) -> None:
        super().__init__()
        with safe_open(weights, "np") as file:
            names = file.keys()
            self._shapes = {name: file.get_slice(name).get_shape() for name in names}

    def stored(self, name: str, third: int | None = None) -> str:
        tensor = TensorProto(name=name, data_type=TensorProto.FLOAT, dims=self._shapes[name])
        tensor.data_location = TensorProto.EXTERNAL
        tensor.external_data.add(key="location", value="model.safetensors")
        self._constants.append(tensor)
        return name


def detr_graph(weights: Path) -> bytes:
    graph = _ConstantWeightsWriter(weights)
    planes = graph.convolution(_resnet(graph, graph.input("pixels")), "model.input_projection")
    tokens, positions = graph.transpose(graph.reshape(planes, WIDTH, -1)), graph.input("positions")
    objects = _decoder(graph, _encoder(graph, tokens, positions), positions)
    hidden = objects
    for layer in range(2):
        hidden = graph.op("Relu", graph.linear(hidden, f"bbox_predictor.layers.{layer}"))
    outputs = {
        "probabilities": graph.op("Softmax", graph.linear(objects, "class_labels_classifier")),
        "boxes": graph.op("Sigmoid", graph.linear(hidden, "bbox_predictor.layers.2")),
    }
    return graph.serialised("detr", outputs)


def _resnet(graph: GraphWriter, pixels: str) -> str:
    planes = graph.op("Relu", _normed_convolution(graph, pixels, "conv1", "bn1", 7, 2))
    planes = graph.op("MaxPool", planes, kernel_shape=[3, 3], strides=[2, 2], pads=[1] * 4)
    for stage, blocks in enumerate(_BLOCKS_PER_STAGE, 1):
        for block in range(blocks):
            name, stride = f"layer{stage}.{block}", 2 if stage > 1 and block == 0 else 1
            shortcut = planes
            if block == 0:
                layers = f"{name}.downsample.0", f"{name}.downsample.1"
                shortcut = _normed_convolution(graph, planes, *layers, 1, stride)
            for step, shape in enumerate([(1, 1), (3, stride), (1, 1)], 1):
                layers = f"{name}.conv{step}", f"{name}.bn{step}"
                planes = _normed_convolution(graph, planes, *layers, *shape)
                planes = graph.op(
                    "Relu", graph.op("Add", planes, shortcut) if step == 3 else planes
                )
    return planes


def _normed_convolution(
    graph: GraphWriter, planes: str, layer: str, norm: str, side: int, stride: int
) -> str:
    kernel = graph.stored(f"{_BACKBONE}.{layer}.weight")
    planes = graph.op("Conv", planes, kernel, strides=[stride] * 2, pads=[side // 2] * 4)
    kinds = "weight", "bias", "running_mean", "running_var"
    statistics = (graph.stored(f"{_BACKBONE}.{norm}.{kind}") for kind in kinds)
    return graph.op("BatchNormalization", planes, *statistics, epsilon=_EPSILON)


def _encoder(graph: GraphWriter, tokens: str, positions: str) -> str:
    for number in range(_LAYERS):
        layer, placed = f"model.encoder.layers.{number}", graph.op("Add", tokens, positions)
        tokens = _attention(graph, f"{layer}.self_attn", tokens, placed, placed, tokens)
        tokens = _feed_forward(graph, layer, tokens)
    return tokens


def _decoder(graph: GraphWriter, tokens: str, positions: str) -> str:
    queries = graph.stored("model.query_position_embeddings.weight")
    # The objects begin as zeros. As a constant they would be reshaped while the graph is folded,
    # which some versions of onnxruntime get wrong.
    objects, keys = graph.input("objects"), graph.op("Add", tokens, positions)
    for number in range(_LAYERS):
        layer, placed = f"model.decoder.layers.{number}", graph.op("Add", objects, queries)
        objects = _attention(graph, f"{layer}.self_attn", objects, placed, placed, objects)
        placed = graph.op("Add", objects, queries)
        objects = _attention(graph, f"{layer}.encoder_attn", objects, placed, keys, tokens)
        objects = _feed_forward(graph, layer, objects)
    return graph.norm(objects, "model.decoder.layernorm", _EPSILON)


def _attention(graph: GraphWriter, layer: str, residual: str, *sources: str) -> str:
    """Attend with the rows that give the queries, keys and values. Then add and normalise."""
    parts = (
        graph.reshape(graph.linear(rows, f"{layer}.{kind}_proj"), 1, -1, WIDTH)
        for rows, kind in zip(sources, "qkv", strict=True)
    )
    attended = graph.reshape(graph.op("MultiHeadAttention", *parts, num_heads=_HEADS), -1, WIDTH)
    summed = graph.op("Add", residual, graph.linear(attended, f"{layer}.out_proj"))
    return graph.norm(summed, f"{layer}_layer_norm", _EPSILON)


def _feed_forward(graph: GraphWriter, layer: str, rows: str) -> str:
    hidden = graph.op("Relu", graph.linear(rows, f"{layer}.fc1"))
    summed = graph.op("Add", rows, graph.linear(hidden, f"{layer}.fc2"))
    return graph.norm(summed, f"{layer}.final_layer_norm", _EPSILON)
