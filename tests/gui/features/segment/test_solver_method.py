import threading

from PySide6.QtCore import QThread

from divseg_engine.maxflow.kernel_network import KernelNetwork
from tests.gui.scenes import ON_DISC


def test_the_papers_method_cuts_on_several_qthreads_and_gives_the_same_gallery(
    start, folder, monkeypatch
):
    monkeypatch.setenv("DIVSEG_THREADS", "3")
    user = start()
    user.open(folder)
    user.drag(ON_DISC)
    user.settle()
    by_bisection, first_answer = user.features.picker.masks, user.features.proposer.answer
    levels, threads, all_at_work = KernelNetwork.levels, set(), threading.Event()

    def meet_then_cut(network, *arguments, bisecting):
        assert not bisecting
        threads.add(QThread.currentThread())
        if len(threads) == 3:
            all_at_work.set()
        assert all_at_work.wait(60)
        return levels(network, *arguments, bisecting=bisecting)

    monkeypatch.setattr(KernelNetwork, "levels", meet_then_cut)
    user.press("Ctrl+P")
    user.window.gallery.parameters.method.setFocus()
    user.press("Down")
    user.settle()
    assert user.features.proposer.answer not in (None, first_answer)
    assert user.features.picker.masks == by_bisection and len(set(by_bisection)) > 1
    assert sorted(thread.objectName() for thread in threads)[:3] == [
        "divseg-cut",
        "divseg-cut",
        "divseg-request",
    ]
