"""Maps the press of a character key to shortcuts, on any keyboard layout.

The typed character is tried first. Two kinds of key also match the US key at the same position:
letters of non-Latin alphabets, and a top row that types digits only with Shift.
"""

import sys
import unicodedata

from PySide6.QtCore import QKeyCombination, Qt
from PySide6.QtGui import QKeyEvent, QKeySequence

_Keys = Qt.KeyboardModifier
# These are listed, because `~` on these flags gives a wrong result on Windows.
_COMMAND_MODIFIERS = _Keys.ControlModifier | _Keys.AltModifier | _Keys.MetaModifier
_ALL_MODIFIERS = _COMMAND_MODIFIERS | _Keys.ShiftModifier

# Each row of the US layout, from the scan code of its first key. Windows and Linux share them.
_ROWS = {2: "1234567890-=", 16: "QWERTYUIOP[]", 30: "ASDFGHJKL;'`", 43: "\\ZXCVBNM,./"}
_BY_SCAN_CODE = {code: key for first, row in _ROWS.items() for code, key in enumerate(row, first)}
_XKB_OFFSET = 8  # which X11 and Wayland add to a scan code
_XKB_ALT_GR = 0x80  # Mod5, among the native modifiers
# By macOS's virtual key code. A space stands for a key that types no character.
_BY_MAC_CODE = dict(enumerate("ASDFHGZXCV BQWERYT123465=97-80]OU[IP LJ'K;\\,/NM.  `"))


def is_character(event: QKeyEvent) -> bool:
    """Return False for arrows, function keys and others that are the same in every layout."""
    return Qt.Key.Key_Space < event.key() <= sys.maxunicode


def types_text(event: QKeyEvent) -> bool:
    """Return whether a text field would take the press as typing."""
    return not event.modifiers() & _COMMAND_MODIFIERS or _is_third_level(event)


def meanings(event: QKeyEvent) -> list[QKeySequence]:
    """Return the keys that the press of a character key can stand for, the likeliest first."""
    character, held = chr(event.key()), event.modifiers() & _ALL_MODIFIERS
    found = [(character, held)]
    if _is_third_level(event):
        # This covers brackets and the like. A letter typed with AltGr is never a shortcut.
        # They come first, because a German Mac has no other way to type "[" than Option+5.
        found[:0] = [(text, _Keys.NoModifier) for text in event.text() if not text.isalpha()]
    else:
        if held == _Keys.ShiftModifier and not character.isalpha():
            found.append((character, _Keys.NoModifier))
        place = _us_key(event)
        is_digit = place.isdigit() and not held & _Keys.ShiftModifier
        if place and (is_digit or _is_of_another_alphabet(character)):
            found.append((place, held))
    return [QKeySequence(QKeyCombination(keys, Qt.Key(ord(each)))) for each, keys in found]


def _is_third_level(event: QKeyEvent) -> bool:
    """Return whether AltGr, or a Mac's Option key, has chosen the character."""
    held, text = event.modifiers() & _COMMAND_MODIFIERS, event.text()
    if not (text and text.isprintable()):
        return False
    if event.modifiers() & _Keys.GroupSwitchModifier:
        return True
    if sys.platform == "darwin":
        return held == _Keys.AltModifier
    if sys.platform == "win32":
        # Where Ctrl+Alt types nothing, Qt gives the key's own character as the text.
        is_own = text.isalnum() and text.isascii()
        return held == _Keys.ControlModifier | _Keys.AltModifier and not is_own
    return not held and bool(event.nativeModifiers() & _XKB_ALT_GR)


def _us_key(event: QKeyEvent) -> str:
    """Return the character that the key has in the US layout, or an empty string."""
    if sys.platform == "darwin":
        return _BY_MAC_CODE.get(event.nativeVirtualKey(), "").strip()
    offset = 0 if sys.platform == "win32" else _XKB_OFFSET
    return _BY_SCAN_CODE.get(event.nativeScanCode() - offset, "")


def _is_of_another_alphabet(character: str) -> bool:
    is_letter = unicodedata.category(character)[0] in "LM"
    return is_letter and not unicodedata.name(character, "").startswith("LATIN")
