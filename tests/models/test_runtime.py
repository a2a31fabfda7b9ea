"""The GPU here is a fake: a session on the CPU that claims another provider."""

from types import SimpleNamespace

import numpy as np
import onnxruntime
import pytest

from divseg_engine.core.resources import asset_path
from divseg_engine.models import graphs, runtime
from divseg_engine.models.basic.outline import OUTLINE_CUES

CUDA, CPU = "CUDAExecutionProvider", "CPUExecutionProvider"
CUES = {"cues": np.random.default_rng(0).random((1, OUTLINE_CUES, 16, 16), np.float32)}


@pytest.fixture
def gpu(monkeypatch):
    real = onnxruntime.InferenceSession

    class Gpu(real):
        fault, starts, runs = None, 0, 0

        def __init__(self, graph, options):
            Gpu.starts += 1
            if self.fault == "no driver":
                raise RuntimeError("no driver")
            super().__init__(graph, options, providers=[CPU])

        def get_providers(self):
            return [CPU] if self.fault == "left out" else [CUDA, CPU]

        def run(self, *given):
            Gpu.runs += 1
            if self.fault == "out of memory":
                raise RuntimeError("out of memory")
            return [array * (np.nan if self.fault else 1) for array in super().run(*given)]

    def session(graph, options, providers, **more):
        if providers[0][0] == CUDA:
            return Gpu(graph, options)
        return real(graph, options, providers=providers, **more)

    monkeypatch.setattr(onnxruntime, "InferenceSession", session)
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [CUDA, CPU])
    monkeypatch.setattr(runtime, "_gpu_faults", {})
    monkeypatch.delenv("DIVSEG_DEVICE", raising=False)
    return Gpu


def answer(big):
    return list(runtime.OnnxNetwork("outline", 1, big=big).run(CUES).values())


def test_a_gpu_gets_the_float_graphs_until_it_fails(gpu):
    assert graphs.encoder_network("stem", graphs.fastest_precision()).provider == CUDA
    gpu.fault = "out of memory"
    answer(big=True)
    assert graphs.fastest_precision() != "float32"


def pairwise_product(rows, codes, scales, largest_sum):
    """Multiply as x86 does: bytes by signed weights, of which each two are summed first."""
    activations = np.rint(rows * 255).astype(int)
    terms = activations[:, :, None] * codes.astype(int)
    pairs = (terms[:, ::2] + terms[:, 1::2]).clip(-largest_sum - 1, largest_sum)
    return pairs.sum(1) * scales / 255


@pytest.mark.parametrize(("sum_bits", "precision"), [(16, "uint8"), (32, "int8")])
def test_signed_weights_are_used_only_where_their_sums_do_not_saturate(
    monkeypatch, sum_bits, precision
):
    def run(inputs):
        return {"output": pairwise_product(**inputs, largest_sum=2 ** (sum_bits - 1) - 1)}

    def network(name, *more):
        return SimpleNamespace(run=run) if name == "product" else real(name, *more)

    real = graphs.encoder_network
    monkeypatch.setenv("DIVSEG_DEVICE", "CPU")
    monkeypatch.setattr(graphs, "encoder_network", network)
    uncached = graphs._signed_products_saturate.__wrapped__
    monkeypatch.setattr(graphs, "_signed_products_saturate", uncached)
    assert graphs.fastest_precision() == precision


def test_the_probe_agrees_with_this_processors_products(monkeypatch):
    monkeypatch.setenv("DIVSEG_DEVICE", "CPU")
    # Only weights and activations near their largest values can saturate.
    rows, matrix = np.random.default_rng(0).uniform(0.8, 1, (2, 64, 64)).astype(np.float32)
    weights = graphs.encoder_network("quantise", "int8").run({"matrix": matrix})
    product = graphs.encoder_network("product", "int8").run({"rows": rows, **weights})
    is_right = np.allclose(product["output"], rows @ matrix.T, rtol=0.01)
    assert graphs.fastest_precision() == ("int8" if is_right else "uint8")


def test_only_a_big_network_uses_the_gpu(gpu):
    np.testing.assert_array_equal(answer(big=True), answer(big=False))
    assert gpu.runs == 1
    assert runtime.device() == "GPU (CUDA)"


@pytest.mark.parametrize("fault", ["no driver", "left out", "out of memory", "wrong numbers"])
def test_a_gpu_that_fails_gives_way_to_the_cpu_for_good(gpu, fault):
    gpu.fault = fault
    for _ in range(2):
        np.testing.assert_array_equal(answer(big=True), answer(big=False))
    assert gpu.starts == 1
    assert runtime.device().startswith("CPU (CUDA failed: ")


def test_the_gpu_can_be_turned_off(gpu, monkeypatch):
    monkeypatch.setenv("DIVSEG_DEVICE", "CPU")
    answer(big=True)
    assert runtime.device().startswith("CPU")
    assert gpu.starts == 0


def test_no_graph_reshapes_a_constant():
    """Some versions of onnxruntime fold such a node into memory that they then free."""
    onnx = pytest.importorskip("onnx")
    paths = list(asset_path("models").rglob("*.onnx"))
    assert paths
    for path in paths:
        graph = onnx.load(path, load_external_data=False).graph
        constants = {"", *(tensor.name for tensor in graph.initializer)}
        for node in graph.node:
            if constants.issuperset(node.input):
                assert node.op_type not in ("Reshape", "Squeeze", "Unsqueeze", "Flatten"), path
                constants.update(node.output)
