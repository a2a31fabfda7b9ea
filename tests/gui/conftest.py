import hashlib
import threading
from functools import cache
from types import SimpleNamespace

import pytest

from divseg_engine.models import registry
from divseg_engine.models.dinov2.model import DINOV2
from divseg_engine.segment import first_stroke, segmenter
from divseg_gui.features.segment.request import solve
from tests.gui.driver import User
from tests.gui.scenes import write_photo
from tests.gui.stand_ins import StandIn, install
from tests.models.hub import CONTENT, OTHER, OTHER_CONTENT

_warm_up_once = cache(segmenter.warm_up)
_prepare_once = cache(first_stroke.prepare_first_stroke)


@pytest.fixture(autouse=True)
def warm_once(monkeypatch):
    """Every window warms the solver up, which one process needs only once."""
    monkeypatch.setattr(segmenter, "warm_up", _warm_up_once)
    monkeypatch.setattr(first_stroke, "prepare_first_stroke", _prepare_once)


@pytest.fixture
def start(qapp):
    """Starts windows, and ends them and their threads after the test."""
    users = []

    def start(*size):
        users.append(User(*size))
        return users[-1]

    yield start
    for user in users:
        user.close()


@pytest.fixture
def user(start):
    """A window on its start screen."""
    return start()


@pytest.fixture
def folder(tmp_path):
    """Three photos of the scene in `scenes.py`."""
    folder = tmp_path / "photos"
    folder.mkdir()
    for seed, name in enumerate(("a.png", "b.png", "c.png")):
        write_photo(folder / name, seed)
    return folder


@pytest.fixture
def labeller(user, folder):
    """A user who has the folder's first photo open."""
    user.open(folder)
    return user


@pytest.fixture
def gate(labeller, monkeypatch):
    """Holds each real solve at its end until `opened` is set, so that a test can get in between."""
    gate = SimpleNamespace(entered=threading.Event(), opened=threading.Event(), cancels=[])

    def held(request, model, executor, cancel):
        result = solve(request, model, executor, cancel)
        gate.cancels.append(cancel)
        gate.entered.set()
        gate.opened.wait()
        return result

    monkeypatch.setattr("divseg_gui.features.segment.proposer.solve", held)
    yield gate
    gate.opened.set()


@pytest.fixture
def stand_ins(monkeypatch):
    """Stand-ins for `deep` and `full`, not yet installed. Ask for it before a window."""
    monkeypatch.setitem(vars(DINOV2), "size", len(CONTENT))
    monkeypatch.setitem(vars(DINOV2), "sha256", hashlib.sha256(CONTENT).hexdigest())
    models = SimpleNamespace(deep=StandIn("deep", DINOV2), full=StandIn("full", DINOV2, OTHER))
    monkeypatch.setattr(registry, "MODELS", [registry.MODELS[0], models.deep, models.full])
    return models


@pytest.fixture
def installed(stand_ins):
    install(DINOV2, CONTENT)
    install(OTHER, OTHER_CONTENT)
    return stand_ins
