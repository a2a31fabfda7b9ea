from pathlib import Path

import pytest

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.text import decode_text

HERE = Path("classes.txt")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize(
    "text", ["a", "cat\ndog", "кошка\nсобака\n", "고양이\n강아지\n", "上衣\n猫"]
)
def test_each_encoding_gives_the_same_text(text, encoding):
    assert decode_text(text.replace("\n", "\r\n").encode(encoding), HERE) == text


@pytest.mark.parametrize("place", range(14))
def test_a_stray_zero_is_not_taken_for_utf16(place):
    data = "cats\ncafé\nox".encode()
    with pytest.raises(InputError):
        decode_text(data[:place] + b"\0" + data[place:], HERE)
