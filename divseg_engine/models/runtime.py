"""Runs the shipped networks in onnxruntime, and the large ones on a GPU if there is one."""

import ctypes
import os
import sys
import threading
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np
import onnxruntime
import psutil

from divseg_engine.core.resources import asset_path
from divseg_engine.core.tasks import core_count

DEVICE_VARIABLE = "DIVSEG_DEVICE"

_MAX_THREADS = 4  # the networks are too small to gain from more
# A second thread costs these small networks more than it saves.
_SINGLE_THREADED = ("basic", "outline", "ranking", "correction")
_MAX_FOLDED_BYTES = 32 * 10**6  # the largest constant that is computed while a graph is opened
_CPU, _CUDA = "CPUExecutionProvider", "CUDAExecutionProvider"
# The best first, with options that keep full precision.
_GPUS: dict[str, dict[str, str]] = {
    _CUDA: {"use_tf32": "0"},
    "MIGraphXExecutionProvider": {},  # AMD's, on ROCm
    "DmlExecutionProvider": {},
}
_loading = threading.Lock()
_gpu_lock = threading.Lock()  # DirectML allows one call at a time
# Why each provider is skipped for the rest of this process.
_gpu_faults: dict[str, str] = {}

# All networks take their working memory from one arena, so each reuses what the others have freed.
# Its limit makes a graph that asks for too much fail, before the system runs out of memory.
onnxruntime.create_and_register_allocator(
    onnxruntime.OrtMemoryInfo(
        "Cpu", onnxruntime.OrtAllocatorType.ORT_ARENA_ALLOCATOR, 0, onnxruntime.OrtMemType.DEFAULT
    ),
    onnxruntime.OrtArenaCfg(psutil.virtual_memory().total // 2, -1, -1, -1),  # -1 is the default
)


class OnnxNetwork:
    """The graph `assets/models/NAME.onnx`, or the file at a path. It is thread-safe.

    Only a `big` network tries the GPU. The networks that run for each stroke are too small to gain
    from it. `constants` has the values of the graph's external initializers, by name.
    """

    def __init__(
        self,
        name: str | Path,
        threads: int,
        *,
        big: bool = False,
        constants: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        self._name, self._threads, self._constants = name, threads, constants or {}
        self._open(big)
        self.metadata: dict[str, str] = self._session.get_modelmeta().custom_metadata_map
        self.input_types = {
            each.name: (each.type, each.shape) for each in self._session.get_inputs()
        }
        self.inputs = [argument.name for argument in self._session.get_inputs()]
        self.outputs = [argument.name for argument in self._session.get_outputs()]

    def run(
        self, arrays: Mapping[str, np.ndarray], options: onnxruntime.RunOptions | None = None
    ) -> dict[str, np.ndarray]:
        """Return the outputs by name. `arrays` has every input, and may have more."""
        feeds = {name: arrays[name] for name in self.inputs}
        results = self._run_on_gpu(feeds, options) if self.provider != _CPU else None
        results = results or self._session.run(None, feeds, options)
        return dict(zip(self.outputs, results, strict=True))

    def _run_on_gpu(
        self, feeds: dict[str, np.ndarray], options: onnxruntime.RunOptions | None
    ) -> list[np.ndarray] | None:
        """Return the outputs. If the GPU fails, move the network to the CPU and return None."""
        with _gpu_lock:
            if self.provider == _CPU:
                return None
            try:
                results = self._session.run(None, feeds, options)
                if all(np.isfinite(result).all() for result in results):
                    return results
                _gpu_faults[self.provider] = "its results were not finite"
            except Exception as error:  # onnxruntime's errors share no other base
                _gpu_faults[self.provider] = str(error)
            self._open(try_gpu=False)
            return None

    def _open(self, try_gpu: bool) -> None:
        for provider in usable_gpus() if try_gpu else ():
            try:
                if provider == _CUDA:
                    onnxruntime.preload_dlls()  # CUDA and cuDNN from pip are on no search path.
                session = self._session_on(provider)
                if provider in session.get_providers():
                    self._session, self.provider = session, provider
                    return
                _gpu_faults[provider] = "it did not start"
            except Exception as error:
                _gpu_faults[provider] = str(error)
        self._session, self.provider = self._session_on(_CPU), _CPU

    def _session_on(self, provider: str) -> onnxruntime.InferenceSession:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = self._threads
        options.log_severity_level = 3
        options.enable_mem_pattern = False  # It doubles the working memory, and gains no time.
        options.add_session_config_entry("session.use_env_allocators", "1")
        # Constants are folded outside the arena, and so outside its limit.
        options.add_session_config_entry(
            "optimization.constant_folding_max_output_size_in_bytes", str(_MAX_FOLDED_BYTES)
        )
        # Threads that spin would take the cores from the solver and the window.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        if self._constants:
            values = list(map(onnxruntime.OrtValue.ortvalue_from_numpy, self._constants.values()))
            options.add_external_initializers(list(self._constants), values)
        name = self._name
        graph = (
            name if isinstance(name, Path) else asset_path("models", f"{name}.onnx").read_bytes()
        )
        providers = [_CPU] if provider == _CPU else [(provider, _GPUS[provider]), _CPU]
        # Its own fallback prints to standard output, and is not safe between threads.
        return onnxruntime.InferenceSession(graph, options, providers=providers, enable_fallback=0)


def run_network(name: str, *inputs: np.ndarray) -> np.ndarray:
    """Return the output of `assets/models/NAME.onnx`, for its inputs in order."""
    network = shipped_network(name)
    return network.run(dict(zip(network.inputs, inputs, strict=True)))[network.outputs[0]]


def shipped_network(name: str) -> OnnxNetwork:
    """Return `assets/models/NAME.onnx`, which is opened once per process."""
    with _loading:
        return _cached_network(name)


def network_threads() -> int:
    """Return how many threads are worth giving to one run of a network."""
    return min(core_count(), _MAX_THREADS)


def release_memory() -> None:
    """Return freed memory to the system, since glibc keeps it for each thread that used it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))


def shrink_arena() -> None:
    """Free the working memory that no network is using. That happens only at the end of a run."""
    options = onnxruntime.RunOptions()
    options.add_run_config_entry("memory.enable_memory_arena_shrinkage", "cpu:0")
    OnnxNetwork("encoders/int8/quantise", 1).run({"matrix": np.ones((1, 1), np.float32)}, options)
    release_memory()


def device() -> str:
    """Describe for the user where the large networks run, and why. This starts the GPU."""
    if _gpu_is_off():
        return f"CPU ({DEVICE_VARIABLE} turns the GPU off)"
    provider = OnnxNetwork("encoders/float32/dinov2", 1, big=True).provider
    if provider != _CPU:
        return f"GPU ({_short(provider)})"
    faults = [f"{_short(gpu)} failed: {' '.join(why.split())}" for gpu, why in _gpu_faults.items()]
    return f"CPU ({'; '.join(faults)})" if faults else "CPU"


@cache
def _cached_network(name: str) -> OnnxNetwork:
    return OnnxNetwork(name, 1 if name in _SINGLE_THREADED else network_threads())


def _gpu_is_off() -> bool:
    return os.environ.get(DEVICE_VARIABLE, "").strip().lower() == "cpu"


def usable_gpus() -> list[str]:
    """Return the GPU providers that are installed and have not failed, the best first."""
    offered = () if _gpu_is_off() else onnxruntime.get_available_providers()
    return [gpu for gpu in _GPUS if gpu in offered and gpu not in _gpu_faults]


def _short(provider: str) -> str:
    return provider.removesuffix("ExecutionProvider").replace("Dml", "DirectML")
