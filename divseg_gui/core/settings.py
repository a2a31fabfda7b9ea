"""What the window remembers from one start to the next."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from PySide6.QtCore import QObject, QSettings, QTimer, Signal

from divseg_engine.core.resources import user_path
from divseg_engine.models import registry
from divseg_engine.segment import options

# A slider changes a setting many times per second, so writing waits for a pause.
WRITE_DELAY_MS = 1000
THEMES = ("system", "light", "dark")
MIN_LAMBDA = 0.01
SPREAD_RANGE = (0.25, 4.0)


def _within(default: float, low: float, high: float) -> Any:
    return field(default=default, metadata={"valid": lambda value: low <= value <= high})


def _one_of(choices: tuple[str, ...]) -> Any:
    return field(default=choices[0], metadata={"valid": choices.__contains__})


def _each(container: type, valid: Callable[[Any], bool]) -> Any:
    def all_valid(items: Any) -> bool:
        return all(map(valid, items.values() if container is dict else items))

    return field(default_factory=container, metadata={"valid": all_valid})


def _is_string_list(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, str) for item in value)


@dataclass(frozen=True)
class Preferences:
    m: int = _within(options.DEFAULT_PROPOSALS, 1, options.MAX_PROPOSALS)
    spread: float = _within(1.0, *SPREAD_RANGE)
    model: str = field(default=registry.AUTO, metadata={"valid": lambda x: x in registry.names()})
    measure: str = _one_of(options.MEASURES)
    method: str = _one_of(options.METHODS)
    power: float = _within(options.DEFAULT_POWER, 1, options.MAX_POWER)
    fixed_lambda: bool = False
    lam: float = _within(1.0, MIN_LAMBDA, options.MAX_LAMBDA)
    allow_overlap: bool = False
    doubtful_first: bool = False
    use_examples: bool = True
    # The brush's width as a share of the photo's longer side, so that it suits the next photo.
    brush_share: float = _within(0.014, 1e-7, 1e3)
    opacity: float = _within(0.4, 0, 1)
    outline_only: bool = False
    colour_objects: bool = False
    class_names: bool = False
    preview_click: bool = False
    show_photos: bool = True
    show_objects: bool = True
    theme: str = _one_of(THEMES)
    keys: dict[str, list[str]] = _each(dict, _is_string_list)  # noqa: RUF009
    recent: list[str] = _each(list, lambda path: isinstance(path, str))  # noqa: RUF009
    # For each model whose download has been offered, whether the user wanted it.
    offers: dict[str, bool] = _each(dict, lambda wanted: isinstance(wanted, bool))  # noqa: RUF009
    geometry: str = ""
    photos_width: int = _within(224, 1, 10_000)
    objects_width: int = _within(232, 1, 10_000)

    @property
    def diversity(self) -> options.Diversity:
        lam = self.lam if self.fixed_lambda else None
        return options.Diversity(self.m, self.measure, self.power, lam, self.spread, self.method)


def store() -> QSettings:
    """Return the user's settings file."""
    return QSettings(str(user_path("settings.ini")), QSettings.Format.IniFormat)


class Settings(QObject):
    """Read `values`, change them with `update`, and follow them with `watch`."""

    changed = Signal(object)  # the set of names

    def __init__(self, parent: QObject | None = None) -> None:
        super().__init__(parent)
        self._store = store()
        self.values = self._read()
        self._written = self.values
        self._timer = QTimer(self, singleShot=True, interval=WRITE_DELAY_MS)
        self._timer.timeout.connect(self.write)

    def update(self, **changes: Any) -> None:
        names = {name for name, value in changes.items() if getattr(self.values, name) != value}
        if names:
            self.values = replace(self.values, **changes)
            self._timer.start()
            self.changed.emit(names)

    def watch(self, handler: Callable[[], object], *names: str) -> None:
        """Call the handler now, and whenever one of the named settings changes."""
        self.changed.connect(lambda changed: changed.isdisjoint(names) or handler())
        handler()

    def write(self) -> None:
        """Write only what this window changed, so that a second window's changes stay."""
        for name, value in asdict(self.values).items():
            if value != getattr(self._written, name):
                self._store.setValue(f"window/{name}", json.dumps(value))
        self._written = self.values
        self._store.sync()

    def _read(self) -> Preferences:
        """Return the stored values, with the default for each that is damaged or out of range."""
        defaults, found = Preferences(), {}
        for each in fields(Preferences):
            try:
                value = json.loads(str(self._store.value(f"window/{each.name}")))
            except ValueError:
                continue
            kind = type(getattr(defaults, each.name))
            fits = type(value) is kind or (kind is float and type(value) is int)
            if fits and each.metadata.get("valid", lambda _: True)(value):
                found[each.name] = value
        return replace(defaults, **found)
