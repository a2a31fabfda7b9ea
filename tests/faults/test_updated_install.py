"""After an update, no kernel that the old version compiled may run."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.test_machines import ROOT

IMPORTS = {
    "name": "from divseg_engine.parts.far import part",
    "module": "from divseg_engine.parts import far\npart = far.part",
    "package": "from divseg_engine.parts import part",
    "plain": "import divseg_engine.parts.far as far\npart = far.part",
}
KERNEL = """from divseg_engine.core.compiled import kernel
@kernel
def answer():
    return part()
"""
STEP = "from divseg_engine.core.compiled import step\n@step\ndef part():\n    return {}\n"
ASK = "print(*((each.answer(), len(each.answer.stats.cache_hits)) for each in modules))"


class Install:
    """A copy of the engine with a few more kernels. Its files' times never change, as in Nix."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        self.package = folder / "divseg_engine"
        (self.package / "parts").mkdir(parents=True)
        shutil.copytree(ROOT / "divseg_engine" / "core", self.package / "core")
        shutil.copy(ROOT / "divseg_engine" / "__init__.py", self.package)
        for name, line in IMPORTS.items():
            self.write(f"by_{name}.py", f"{line}\n{KERNEL}")
        self.write("parts/__init__.py", "from divseg_engine.parts.far import part")
        self.write("parts/far.py", STEP.format(1))

    def write(self, name, text):
        (self.package / name).write_text(text)
        os.utime(self.package / name, (1e9, 1e9))

    def answers(self, after_import=""):
        """Each kernel's result, and whether it came from the cache."""
        names = ", ".join(f"by_{name}" for name in IMPORTS)
        script = f"from divseg_engine import {names}\nmodules = {names}\n{after_import}\n{ASK}"
        variables = os.environ | {"NUMBA_CACHE_DIR": str(self.cache), "PYTHONPATH": ""}
        command = [sys.executable, "-Bc", script]
        return subprocess.check_output(command, cwd=self.folder, env=variables, text=True).strip()


def all_say(result, from_cache):
    return " ".join([str((result, int(from_cache)))] * len(IMPORTS))


@pytest.fixture
def install(tmp_path):
    return Install(tmp_path)


def test_a_change_to_a_function_in_another_file_is_compiled_once(install):
    assert install.answers() == all_say(1, from_cache=False)
    old_code = {file: file.read_bytes() for file in install.cache.rglob("*.nbc")}
    install.write("parts/far.py", STEP.format(2))
    assert install.answers() == all_say(2, from_cache=False)
    assert install.answers() == all_say(2, from_cache=True)
    # A kill or a full disk can leave the new index beside the old code.
    for file, code in old_code.items():
        file.write_bytes(code)
    assert install.answers() == all_say(2, from_cache=False)


def test_an_old_version_that_still_runs_leaves_nothing_for_the_new(install):
    update = f"open('divseg_engine/parts/far.py', 'w').write({STEP.format(2)!r})"
    assert install.answers(after_import=update) == all_say(1, from_cache=False)
    assert install.answers() == all_say(2, from_cache=False)
