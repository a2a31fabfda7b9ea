"""import-linter sees PySide6 as one package, so it cannot tell its widgets from its core."""

import subprocess
import sys


def test_the_state_and_the_commands_load_no_widgets():
    script = """
import importlib, pkgutil, sys
for name in ("divseg_gui.state", "divseg_gui.commands"):
    for module in pkgutil.walk_packages(importlib.import_module(name).__path__, f"{name}."):
        importlib.import_module(module.name)
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "divseg_gui.commands.editing" in loaded
    assert "PySide6.QtWidgets" not in loaded
