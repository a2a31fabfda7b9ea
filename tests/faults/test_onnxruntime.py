"""What divseg assumes of onnxruntime. A GPU here is a session on the CPU under another name."""

import tomllib

import onnxruntime
import pytest
from packaging.requirements import Requirement

from divseg_engine.cli.main import main
from divseg_engine.models import runtime
from tests.test_machines import ROOT

CPU = "CPUExecutionProvider"


@pytest.mark.parametrize(("system", "release"), [("darwin", "1.22.1"), ("linux", "1.23.2")])
def test_releases_with_known_faults_are_not_allowed(system, release):
    """1.22 ignores `enable_fallback`, and 1.23 reads weights from outside a graph's folder."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    machine = {"sys_platform": system, "platform_machine": "x86_64"}
    (allowed,) = (
        each.specifier
        for each in map(Requirement, project["dependencies"])
        if each.name == "onnxruntime" and each.marker.evaluate(machine)
    )
    assert release not in allowed


@pytest.mark.parametrize(
    ("provider", "name"), [("CUDA", "CUDA"), ("MIGraphX", "MIGraphX"), ("Dml", "DirectML")]
)
def test_each_kind_of_gpu_is_started_as_onnxruntime_asks(monkeypatch, capsys, provider, name):
    gpu, preloads = f"{provider}ExecutionProvider", []
    assert gpu in onnxruntime.get_all_providers()

    class Session(onnxruntime.InferenceSession):
        def __init__(self, graph, options, providers, **more):
            super().__init__(graph, options, providers=[CPU], **more)
            # CUDA's libraries from pip are found only once they have been preloaded.
            self.started = providers[0][0] == gpu and (provider != "CUDA" or preloads)

        def get_providers(self):
            return [gpu, CPU] if self.started else [CPU]

    monkeypatch.setattr(onnxruntime, "InferenceSession", Session)
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: [gpu, CPU])
    monkeypatch.setattr(onnxruntime, "preload_dlls", lambda: preloads.append(True))
    monkeypatch.setattr(runtime, "_gpu_faults", {})
    monkeypatch.delenv("DIVSEG_DEVICE", raising=False)
    assert main(["model", "status"]) == 0
    assert f"Device: GPU ({name})" in capsys.readouterr().out
    assert bool(preloads) == (provider == "CUDA")
