"""The check that keeps code which conflicts with the GPL out of the standalone build."""

from pathlib import Path

import cv2

from scripts.standalone.conflicts import conflicts_in


def test_ipp_is_found_where_opencv_says_that_it_has_it():
    found = conflicts_in(Path(cv2.__file__).parent)
    assert any("IPP" in line for line in found) == ("Intel IPP:" in cv2.getBuildInformation())


def test_only_an_old_openssl_conflicts(tmp_path):
    (tmp_path / "libcrypto-1a2b.so.1.1").write_bytes(b"\0OpenSSL 1.1.1w  11 Sep 2023\0")
    (tmp_path / "ffmpeg.DLL").write_bytes(b"\0OpenSSL 1.0.2k-fips  26 Jan 2017\0")
    (tmp_path / "libcrypto.so.3").write_bytes(b"\0OpenSSL 3.0.15 3 Sep 2024\0")
    names = [line.split()[0] for line in conflicts_in(tmp_path)]
    assert names == ["ffmpeg.DLL", "libcrypto-1a2b.so.1.1"]
