"""What keeps other threads and the garbage collector from holding a frame up."""

import gc
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest
from PySide6.QtCore import Qt

from divseg_gui.app import garbage_collection as collector
from divseg_gui.core import change_batch as change_batch
from tests.gui.scenes import ON_DISC


class Knot:
    def __init__(self):
        self.itself = self


@pytest.fixture
def collecting(user):
    own = collector.GarbageCollector(user.window)
    yield own
    own.stop()
    gc.unfreeze()


def test_work_begins_after_the_frame_unless_it_is_wanted_at_once(labeller, monkeypatch):
    monkeypatch.setattr(change_batch, "LONGEST_WAIT_SECONDS", 600)
    workers, later, sooner = labeller.session.workers, threading.Event(), threading.Event()
    with workers.change_batch.collecting():
        workers.start(lambda _: later.set())
        workers.start(lambda _: sooner.set(), at_once=True)
    assert sooner.wait(60)
    assert not later.wait(0.1)
    labeller.wait_until(later.is_set)


def test_a_frame_that_never_comes_is_waited_for_only_once(monkeypatch):
    gate, waits = change_batch.FrameGate(), []
    gate.close()
    time.sleep(change_batch.LONGEST_WAIT_SECONDS * 2)
    monkeypatch.setattr(threading.Event, "wait", lambda _, seconds: waits.append(seconds))
    gate.wait()
    assert not waits


def test_what_lasts_is_set_aside_and_is_collected_while_the_user_is_away(
    user, qapp, monkeypatch, request
):
    monkeypatch.setattr(collector, "AWAY_MS", 1)
    request.getfixturevalue("collecting")
    lasting = [Knot() for _ in range(2 * collector.MOST_VISITED)]
    user.wait_until(lambda: collector.unfrozen_count() < collector.MOST_VISITED)
    old, young = weakref.ref(lasting[0]), weakref.ref(Knot())
    del lasting
    gc.collect()
    assert young() is None
    assert old() is not None
    qapp.applicationStateChanged.emit(Qt.ApplicationState.ApplicationInactive)
    user.wait_until(lambda: old() is None)


def test_a_photo_is_freed_though_it_was_set_aside(collecting, labeller):
    labeller.drag(ON_DISC)
    labeller.settle()
    labeller.press("Return")
    labeller.settle()
    pixels = weakref.ref(labeller.session.photo.prepared.pyramid.photo)
    gc.freeze()
    for _ in range(2):
        labeller.press("D")
        labeller.settle()
    assert pixels() is None


def test_counting_objects_does_not_break_a_tuple_that_a_worker_is_building(collecting, request):
    def build_tuples():
        for _ in range(20_000):
            tuple(number for number in range(200))

    interval = sys.getswitchinterval()
    request.addfinalizer(lambda: sys.setswitchinterval(interval))
    sys.setswitchinterval(1e-5)
    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(build_tuples)
        while not work.done():
            collector.unfrozen_count()
    work.result()
