"""The options of an import. Most imports need only the source."""

import re
from pathlib import Path

from PySide6.QtGui import QRegularExpressionValidator
from PySide6.QtWidgets import QCheckBox, QFormLayout, QLineEdit

from divseg_engine.formats.catalogue import FORMATS, IMPORT_FORMATS, ImportOptions
from divseg_engine.project.labels.classes import DEFAULT_CLASS
from divseg_gui.widgets.controls import STRETCH, button, described, label, row
from divseg_gui.widgets.path_field import PathField, check_box, format_box

# The control for each command-line option that the engine's messages can mention.
_CONTROLS = {
    "--as-is": "Import anyway",
    "--background": "Background",
    "--boxes": "Turn boxes into drafts",
    "--classes": "Class list",
    "--done": "Mark them done",
    "--encoding": "Code page",
    "--first-frame": "First frame",
    "--format": "Format",
    "--from": "From",
    "--instances": "Each value is an object",
    "--tracks": "Each value or group is a track",
    "--with-photos": "Copy in missing photos",
}
_OPTION = re.compile(rf"(?<![\w/-])({'|'.join(_CONTROLS)})(?![\w-]|\.\w)")


def in_form_terms(text: str) -> str:
    return _OPTION.sub(lambda found: f"“{_CONTROLS[found[0]]}”", text)


class ImportForm:
    def __init__(self, form: QFormLayout, home: Path) -> None:
        self._form, self._home, self._is_open = form, home, False
        self.source = PathField("From", "The labels to read", home, files=True, folders=True)
        self.source.edit.setPlaceholderText("The photos' own folder")
        self._about = label("", "muted", wrap=True)
        self.format = format_box(IMPORT_FORMATS, "The format that the labels are in")
        self.format.insertItem(0, "Detect automatically", "")
        self.format.setCurrentIndex(0)
        self.class_name = _line(
            "Default class", "For objects that have no class in the file", DEFAULT_CLASS
        )
        self.mark_done = _check("--done", "Includes photos that the file lists with no objects")
        self.boxes = _check("--boxes", "The model outlines what is in each box, for you to review")
        tip = "A list that gives the class numbers their names"
        self.class_file = PathField("Class list", tip, home, files=True, folders=False)
        self.class_file.edit.setPlaceholderText("Found beside the labels")
        self.instances = _check("--instances", "Otherwise each value of a mask is a class")
        self.tracks = _check("--tracks", "It is the same object in all files of a folder")
        tip = "For CVAT: the number in the file name of the video's first frame"
        self.first_frame = _line("First frame", tip, "Such as 0 or 1")
        self.first_frame.setValidator(QRegularExpressionValidator("[0-9]{0,9}", self.first_frame))
        self.background = _line(
            "Background", "The masks' background value", "A value, #rrggbb or none"
        )
        self.encoding = _line("Code page", "For text that is not UTF-8", "Such as gbk or cp1252")
        self.with_photos = _check(
            "--with-photos", "Copy photos that are beside the labels but not in this folder"
        )
        self.as_is = _check(
            "--as-is", "Match photos by name only, and import labels that look wrong"
        )
        self.more_button = button(
            "More choices", "Options for unusual label files", self.open, "link"
        )
        self._more = row(self.more_button, STRETCH)
        self._last = row(self.with_photos, 12, self.as_is, STRETCH)
        self._masks = row(self.instances, 12, label("Background"), self.background)
        self._video = row(self.tracks, 12, label("First frame"), self.first_frame)
        self._fill()
        self.format.currentIndexChanged.connect(self._update_rows)
        self._update_rows()

    def open(self) -> None:
        self._is_open = True
        self._update_rows()

    def options(self) -> ImportOptions:
        """Return the options, ignoring hidden controls. Raises `InputError` if one is not valid."""
        has_list = self._form.isRowVisible(self.class_file)
        has_masks = self._form.isRowVisible(self._masks)
        has_video = self._form.isRowVisible(self._video)
        first_frame = self.first_frame.text() if has_video and self.first_frame.isEnabled() else ""
        return ImportOptions(
            self.format.currentData(),
            self.source.path or self._home,
            self.class_name.text().strip() or DEFAULT_CLASS,
            self.class_file.path if has_list else None,
            has_masks and self.instances.isEnabled() and self.instances.isChecked(),
            self.mark_done.isChecked(),
            self.encoding.text().strip(),
            self.background.text().strip().lower() if has_masks else "",
            self.with_photos.isChecked(),
            self.as_is.isChecked(),
            self.boxes.isChecked(),
            has_video and self.tracks.isEnabled() and self.tracks.isChecked(),
            first_frame=int(first_frame) if first_frame else None,
        )

    def _fill(self) -> None:
        for title, field in (
            ("From", self.source),
            ("", self._about),
            ("Format", self.format),
            ("Default class", self.class_name),
            ("Boxes", self.boxes),
            ("Photos", self.mark_done),
            ("", self._more),
            ("Class list", self.class_file),
            ("Masks", self._masks),
            ("Video", self._video),
            ("Code page", self.encoding),
            ("", self._last),
        ):
            self._form.addRow(title, field)
        self.source.setFocus()

    def _update_rows(self) -> None:
        kind = FORMATS.get(self.format.currentData())
        self._about.setText(kind.source if kind else "A folder, a file or a zip archive.")
        self._form.setRowVisible(self._more, not self._is_open)
        self._form.setRowVisible(
            self.class_file, self._is_open and (not kind or kind.numbers_classes)
        )
        self._form.setRowVisible(self._masks, self._is_open and (not kind or kind.is_raster))
        self.instances.setEnabled(not kind or kind.may_number_objects)
        self.tracks.setEnabled(not kind or kind.may_number_tracks)
        self.first_frame.setEnabled(not kind or kind.numbers_frames)
        has_video = self.tracks.isEnabled() or self.first_frame.isEnabled()
        self._form.setRowVisible(self._video, self._is_open and has_video)
        self._form.setRowVisible(self.encoding, self._is_open)
        self._form.setRowVisible(self._last, self._is_open)


def _line(name: str, tip: str, placeholder: str) -> QLineEdit:
    line = described(QLineEdit(), name, tip)
    line.setPlaceholderText(placeholder)
    return line


def _check(option: str, tip: str) -> QCheckBox:
    return check_box(_CONTROLS[option], tip)
