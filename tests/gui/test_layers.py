"""import-linter sees PySide6 as one package, so it cannot tell its widgets from its core."""

import subprocess
import sys


def test_the_state_and_the_commands_load_no_widgets():
    script = """
import importlib, pkgutil, sys

def load(package):
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__, f"{package}."):
        if not module.name.endswith(".widgets"):
            (load if module.ispkg else importlib.import_module)(module.name)

for name in ("core", "document", "features"):
    load(f"divseg_gui.{name}")
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "divseg_gui.features.editing.commands" in loaded
    assert "PySide6.QtWidgets" not in loaded
