"""A whole smoke test, in a process that ends at its first attempt to use the network.

Python's audit hook sees Python's own calls. On Linux, the kernel also stops those of Qt,
onnxruntime and every other native library.
"""

import ctypes
import os
import platform
import socket
import struct
import sys
from pathlib import Path

REFUSED = 97  # the exit status, if Python made the call
_SOCKET_CALL = {"x86_64": 41, "aarch64": 198}.get(platform.machine())
_LOAD, _JUMP_IF_EQUAL, _RETURN = 0x20, 0x15, 0x06  # of the kernel's filter language
_ALLOW, _KILL_PROCESS = 0x7FFF0000, 0x80000000
_NO_NEW_PRIVILEGES, _SET_SECCOMP, _FILTER_MODE = 38, 22, 2


def refuse_python_calls():
    def hear(event, arguments):
        is_socket = event == "socket.__new__" and arguments[1] != getattr(socket, "AF_UNIX", None)
        if is_socket or event.startswith(("socket.getaddr", "socket.gethostby", "socket.getname")):
            print(event, arguments[1:], file=sys.stderr, flush=True)
            os._exit(REFUSED)

    sys.addaudithook(hear)


def refuse_native_calls():
    """Whether the kernel now ends this process if it opens an internet socket."""
    if sys.platform != "linux" or _SOCKET_CALL is None:
        return False
    steps = [
        (_LOAD, 0, 0, 0),  # the call's number
        (_JUMP_IF_EQUAL, 0, 3, _SOCKET_CALL),
        (_LOAD, 0, 0, 16),  # its first argument
        (_JUMP_IF_EQUAL, 2, 0, socket.AF_INET),
        (_JUMP_IF_EQUAL, 1, 0, socket.AF_INET6),
        (_RETURN, 0, 0, _ALLOW),
        (_RETURN, 0, 0, _KILL_PROCESS),
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    program = ctypes.create_string_buffer(struct.pack("HP", len(steps), ctypes.addressof(code)))
    prctl = ctypes.CDLL(None).prctl
    prctl.argtypes = [ctypes.c_int, *[ctypes.c_ulong] * 4]
    prctl(_NO_NEW_PRIVILEGES, 1, 0, 0, 0)
    return prctl(_SET_SECCOMP, _FILTER_MODE, ctypes.addressof(program), 0, 0) == 0


def sit(scratch):
    # Imported only now, so that what a library does as it loads is watched too.
    from PySide6.QtWidgets import QDialog

    from divseg_gui.app.application import start_qt
    from tests.gui.driver import RIGHT, User

    start_qt()
    user = User()
    user.command("open_sample")
    user.wait_until(lambda: user.session.photo.document)
    user.settle()
    user.dab((290, 140))
    user.press("4")
    user.dab((30, 30), RIGHT)
    user.press("Return", "Ctrl+C", "Ctrl+D")
    user.settle()
    model = user.features.models.usable.name
    user.press("Ctrl+P", "Esc", "L", "Right", "Esc", "A")
    user.settle()
    for command in ("show_keys", "about", "import_labels", "export_dataset"):
        user.command(command)
        dialog = user.dialog(QDialog)
        if command == "export_dataset":
            dialog.out.edit.setText(str(scratch / "exported"))
            dialog.start_button.click()
            user.settle()
        dialog.reject()
        user.activate()
    user.window.close()
    user.close()
    print(model)


if __name__ == "__main__":
    if sys.argv[1] == "native socket":
        if refuse_native_calls():
            ctypes.CDLL(None).socket(socket.AF_INET, socket.SOCK_STREAM, 0)
        else:
            print("no filter")
    else:
        refuse_native_calls()
        refuse_python_calls()
        socket.socket() if sys.argv[1] == "python socket" else sit(Path(sys.argv[1]))
