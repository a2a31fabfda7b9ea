"""Compiles OpenCV for the build, and installs it in place of the published wheel.

The published wheels link Intel's closed IPP into `cv2` itself on x86-64, and some bring OpenSSL 1.1
with their FFmpeg. Neither may be passed on in one program with code that is under the GPL.
"""

import hashlib
import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

_PACKAGE = "opencv-python-headless"
# All that OpenCV would otherwise download, or take from the machine, is turned off.
_WITHOUT = """
    ADE AVIF CAROTENE DIRECTML DIRECTX EIGEN FFMPEG FLATBUFFERS GSTREAMER HARFBUZZ IPP ITT JASPER
    KLEIDICV LAPACK OPENCL OPENEXR OPENJPEG PROTOBUF UNIFONT V4L VA VA_INTEL VTK
"""
_OPTIONS = [
    # The wheel's type stubs cannot be made without `features`.
    "-DBUILD_LIST=core,imgproc,imgcodecs,video,features,python3",
    "-DCPU_DISPATCH=AVX2",  # the same processors as the kernels are compiled for
    *(f"-DBUILD_{codec}=ON" for codec in ("JPEG", "PNG", "TIFF", "WEBP", "ZLIB")),  # its own copies
    *(f"-DWITH_{part}=OFF" for part in _WITHOUT.split()),
]


def install(work: Path) -> None:
    """The wheel is kept in `work`, so that each version is compiled once."""
    requirement = f"{_PACKAGE}=={version(_PACKAGE)}"
    folder = work / hashlib.sha256(repr((requirement, _OPTIONS)).encode()).hexdigest()[:12]
    pip = [sys.executable, "-m", "pip", "--quiet"]
    if not any(folder.glob("*.whl")):
        print("Compiling OpenCV. This happens once, and needs a C++ compiler.", flush=True)
        # pip's cache does not know the options, and could answer with a wheel that lacks them.
        source = ["--no-cache-dir", "--no-deps", "--no-binary", _PACKAGE, requirement]
        variables = os.environ | {"CMAKE_ARGS": " ".join(_OPTIONS)}
        subprocess.run([*pip, "wheel", "--wheel-dir", folder, *source], env=variables, check=True)
    (wheel,) = folder.glob("*.whl")
    subprocess.run([*pip, "install", "--force-reinstall", "--no-deps", wheel], check=True)


if __name__ == "__main__":
    install(Path(sys.argv[1]))
