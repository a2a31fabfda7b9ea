import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from divseg_engine import Cancelled, CancelToken, Hamming, solve_diverse, solve_path
from divseg_engine.core.tasks import core_count
from divseg_engine.maxflow.kernel_network import KernelNetwork
from tests.diverse.cases import EXACT, photo_like


def test_parallel_runs_its_groups_at_once_on_the_executor_it_is_handed(monkeypatch):
    together, levels, names = threading.Barrier(3, timeout=60), KernelNetwork.levels, []

    def meet_then_cut(*arguments, **options):
        names.append(threading.current_thread().name)
        together.wait()
        return levels(*arguments, **options)

    monkeypatch.setattr(KernelNetwork, "levels", meet_then_cut)
    with ThreadPoolExecutor(2, thread_name_prefix="handed") as executor:
        energy = photo_like(0, 20, 20)
        solve_diverse(energy, 3, Hamming(0.1), "parallel", executor=executor, threads=3)
    assert sum(name.startswith("handed") for name in names) == 2


def test_a_solve_inside_its_own_full_executor_finishes():
    energy = photo_like(0, 150, 150)
    with ThreadPoolExecutor(1) as executor:
        inside = executor.submit(solve_diverse, energy, 7, Hamming(0.1), executor=executor)
        levels = inside.result(timeout=120).levels
    np.testing.assert_array_equal(levels, solve_diverse(energy, 7, Hamming(0.1)).levels)


@pytest.mark.parametrize("method", [*EXACT, "divmbest", "path"])
def test_cancelling_during_a_solve_gives_no_result(method, monkeypatch):
    cancel, search = CancelToken(), KernelNetwork.searches

    def cancel_then_search(network):
        cancel.cancel()
        return search(network)

    monkeypatch.setattr(KernelNetwork, "searches", cancel_then_search)
    with pytest.raises(Cancelled):
        if method == "path":
            solve_path(photo_like(0, 30, 30), cancel=cancel)
        else:
            solve_diverse(photo_like(0, 30, 30), 4, Hamming(0.1), method, cancel=cancel)


def test_the_environment_can_set_the_thread_count(monkeypatch):
    monkeypatch.delenv("DIVSEG_THREADS", raising=False)
    cores = core_count()
    for text, expected in ("37", 37), ("0", cores), ("many", cores):
        monkeypatch.setenv("DIVSEG_THREADS", text)
        assert core_count() == expected
