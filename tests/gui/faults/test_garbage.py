"""Qt allows an object to be destroyed on its own thread only."""

from tests.test_machines import python

SCRIPT = """
import os, threading, time
from PySide6.QtCore import QCoreApplication, QObject, QTimer
from divseg_gui.launch import main

ended_on = []

class Cycle(QObject):
    def __init__(self):
        super().__init__()
        self.itself = self

    def __del__(self):
        ended_on.append(threading.current_thread().name)

def leave_garbage():
    Cycle()

def work():
    while not (application := QCoreApplication.instance()):
        time.sleep(0.01)
    deadline = time.monotonic() + 300
    while len(ended_on) < 30 and time.monotonic() < deadline:
        QTimer.singleShot(0, application, leave_garbage)
        time.sleep(0.02)
        cycles = [[] for _ in range(2000)]
        for each in cycles:
            each.append(each)
    print(*set(ended_on), flush=True)
    os._exit(0)

threading.Thread(target=work, name="worker", daemon=True).start()
main([])
"""


def test_the_garbage_of_the_window_is_collected_on_the_gui_thread():
    assert python(SCRIPT) == "MainThread"
