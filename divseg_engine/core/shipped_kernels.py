"""Kernels that were compiled when the package was built, so that no stroke waits for a compiler.

A file's name says what it was compiled from, and its folder's name for which processor. Neither
depends on a path or a file's time, so an install may be moved, unpacked or read-only.
"""

import hashlib
import pickle
import re
import zlib
from collections.abc import Callable
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import serialize, sigutils
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

_PACKAGES = Path(__file__).parents[2]
FOLDER = _PACKAGES / "divseg_engine" / "machine-code"
_OWN_IMPORT = re.compile(r"^(?:from|import) (divseg_[\w.]+)(?: import (\([^)]*|.*))?", re.MULTILINE)

_V2 = "cx16 sahf popcnt sse3 ssse3 sse4.1 sse4.2"
# LLVM's names for whole families of processors, fastest first, with the features that each needs.
_FAMILIES = {
    "x86-64-v3": f"{_V2} avx avx2 bmi bmi2 f16c fma lzcnt movbe xsave",
    "x86-64-v2": _V2,
    "generic": "",
}


class ShippedKernels:
    """The folder that an install reads."""

    def __init__(self, root: Path) -> None:
        self.root = root

    def load(self, function: Callable[..., Any], signature: Any, context: Any) -> Any:
        """The fastest code for this signature that this processor can run, or None."""
        if not self.root.is_dir():
            return None
        try:
            files = self._files(function, signature, context.codegen())
        except (KeyError, OSError):  # the function has no source file
            return None
        return next(filter(None, (_read(file, context) for file in files)), None)

    def _files(self, function: Callable[..., Any], signature: Any, codegen: Any) -> list[Path]:
        triple, processor, features = codegen.magic_tuple()
        name = _file_name(function, signature, triple)
        return [self.root / folder / name for folder in folders_for(processor, features)]


class KernelShipment(ShippedKernels):
    """The same folder while a build fills it, for this very processor."""

    def __init__(self, root: Path) -> None:
        super().__init__(root)
        self._needed: set[Path] = set()

    def save(self, function: Callable[..., Any], signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            raise ValueError(f"{function.__qualname__} holds addresses of this process")
        (file,) = self._files(function, signature, result.codegen)
        file.parent.mkdir(parents=True, exist_ok=True)
        # The last item lists the modules of all inlined functions. Only code that handles Python
        # objects needs them, and loading them would import most of numba's compiler.
        payload = (*result._reduce()[:-1], ())
        file.write_bytes(zlib.compress(serialize.dumps(payload)))

    def remove_outdated(self) -> None:
        for folder in {file.parent for file in self._needed}:
            for file in set(folder.iterdir()) - self._needed:
                file.unlink()

    def _files(self, function: Callable[..., Any], signature: Any, codegen: Any) -> list[Path]:
        own = super()._files(function, signature, codegen)[:1]
        self._needed.update(own)
        return own


def folders_for(processor: str, features: str) -> list[str]:
    """The folders whose code a processor can run, its own first. It is named as LLVM names it."""
    is_family = processor in _FAMILIES and not features
    present = {each[1:] for each in features.split(",") if each.startswith("+")}
    if is_family:
        present = set(_FAMILIES[processor].split())
    families = [name for name, needs in _FAMILIES.items() if present.issuperset(needs.split())]
    return families if is_family else [_digest(processor, features), *families]


def prepare_runtime(context: Any) -> None:
    """Set up what compiled code calls. numba would set up its whole compiler, which is slow."""
    rtsys.initialize(context)


def _read(file: Path, context: Any) -> Any:
    try:
        payload = pickle.loads(zlib.decompress(file.read_bytes()))  # zlib notices damage
        prepare_runtime(context)
        return CompileResult._rebuild(context, *payload)
    except Exception:  # Whatever is wrong with a file, the compiler can still answer.
        return None


def _file_name(function: Callable[..., Any], signature: Any, triple: str) -> str:
    arguments, _ = sigutils.normalize_signature(signature)
    # Not the whole triple, which changes with each update of macOS.
    system = triple.partition("-")[0], EXTENSION_SUFFIXES[0]
    compiler = numba.__version__, llvmlite.__version__
    sources = source_digests(Path(function.__globals__["__file__"]))
    place = function.__qualname__, function.__code__.co_firstlineno
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    return _digest(system, compiler, sources, place, closure, [str(each) for each in arguments])


def source_digests(file: Path) -> list[str]:
    """Hash a module and all of ours that it imports, whose steps and constants a kernel holds."""
    digests, waiting = {}, [file]
    while waiting:
        if (each := waiting.pop()) not in digests:
            digests[each], imported = _scan(each)
            waiting += imported
    return sorted(digests.values())


@cache
def _scan(file: Path) -> tuple[str, list[Path]]:
    """A module's digest, and the files of the modules of ours that it imports."""
    text, imported = file.read_text("utf-8"), []
    for module, names in _OWN_IMPORT.findall(text):
        path = _PACKAGES.joinpath(*module.split("."))
        members = "__init__", *re.findall(r"\w+", names)
        stems = [path / name for name in members] if path.is_dir() else [path]
        imported += [stem.with_suffix(".py") for stem in stems]
    return _digest(text), [each for each in imported if each.is_file()]


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
