from pathlib import Path

import pytest

from divseg_engine.core.errors import InputError
from divseg_engine.core.files.text import decode_text

HERE = Path("classes.txt")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text", ["a", "cat\ndog", "кошка\nсобака\n", "고양이\n강아지\n", "上衣\n猫"]
)
def test_each_encoding_gives_the_same_text(text, encoding):
    assert decode_text(text.replace("\n", "\r\n").encode(encoding), HERE) == text


@pytest.mark.parametrize("place", range(14))
def test_a_stray_zero_is_refused(place):
    data = "cats\ncafé\nox".encode()
    with pytest.raises(InputError):
        decode_text(data[:place] + b"\0" + data[place:], HERE)


@pytest.mark.parametrize("encoding", ["cp932", "gbk", "utf-16-le", "utf-16-be"])
def test_other_encodings_must_be_named(encoding):
    data = "cat\n狗".encode(encoding)
    with pytest.raises(InputError, match="not UTF-8"):
        decode_text(data, HERE)
    assert decode_text(data, HERE, encoding) == "cat\n狗"


def test_a_byte_order_mark_overrules_the_named_encoding():
    assert decode_text("café".encode("utf-8-sig"), HERE, "cp1252") == "café"
