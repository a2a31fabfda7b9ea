"""Gathering the results of a Label Studio annotation into regions, each with a class."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from divseg_engine.formats.common import shapes
from divseg_engine.formats.common.decoding import JsonObject
from divseg_engine.formats.common.listed_class import class_name
from divseg_engine.formats.label_studio.geometry import GEOMETRY

# The values that a person chooses from a list. One of them may stand for a region's class.
_CHOSEN = "choices", "taxonomy"
_ENTERED = "text", "number", "rating", "datetime"
_SIZES = "original_height", "original_width"


@dataclass
class TaskRegion:
    """A shape, and all results that share its id."""

    # The name of its `<Image>` tag, and its photo's index if that tag shows a list of photos.
    image_tag: str = ""
    item_index: Any = None
    size: tuple[Any, Any] = None, None
    geometry: JsonObject = field(default_factory=dict)
    labels: list[Any] = field(default_factory=list)
    # These two are keyed by the name of the control that gave each value.
    chosen: JsonObject = field(default_factory=dict)
    entered: JsonObject = field(default_factory=dict)
    score: float | None = None

    def add_result(self, result: JsonObject) -> None:
        value = as_record(result.get("value"))
        self.image_tag = str(result.get("to_name") or self.image_tag)
        self.item_index = result.get("item_index", self.item_index)
        if result.keys() >= {*_SIZES}:
            self.size = result[_SIZES[0]], result[_SIZES[1]]
        if self.score is None:
            self.score = shapes.score_of(result.get("score", value.get("score")))
        for key, item in value.items():
            control = str(result.get("from_name") or key)
            if key in GEOMETRY:
                self.geometry[key] = item
            elif key.endswith("labels"):
                self.labels += [x for x in _as_list(item) if x not in self.labels]
            elif key in _CHOSEN:
                self.chosen[control] = _as_list(item)
            elif key != "score":
                self.entered[control if key in _ENTERED else key] = item
        if note := as_record(result.get("meta")).get("text"):
            self.entered["meta"] = note

    @property
    def class_path(self) -> tuple[str, ...]:
        """The class, after its parents in a taxonomy. It is empty if nothing names one."""
        if self.labels:
            return (class_name(self.labels[0]),)
        key = self._class_control
        return tuple(map(class_name, _as_list(self.chosen[key][0]))) if key else ()

    @property
    def attributes(self) -> JsonObject:
        values = {key: x for key, x in self.chosen.items() if key != self._class_control}
        values |= self.entered | ({"labels": self.labels[1:]} if self.labels[1:] else {})
        return {k: x[0] if isinstance(x, list) and len(x) == 1 else x for k, x in values.items()}

    @property
    def has_several_choices(self) -> bool:
        """Whether it has no label, and several choices of which any could be its class."""
        return not self.labels and not self._class_control and any(self.chosen.values())

    @property
    def _class_control(self) -> str:
        choices = [key for key, values in self.chosen.items() for _ in values]
        return choices[0] if len(choices) == 1 and not self.labels else ""


def gather_regions(results: list[JsonObject], not_taken: Counter[str]) -> list[TaskRegion]:
    """Return the regions that have a shape, and count the other results."""
    regions: dict[str, TaskRegion] = {}
    for number, result in enumerate(results):
        if result.get("type") == "relation":
            not_taken["relations between regions"] += 1
        else:
            key = f"{result.get('id') or f'#{number}'} {result.get('item_index')}"
            regions.setdefault(key, TaskRegion()).add_result(result)
    # Only a region of an image states the image's size, so one of an unknown type is kept too.
    shaped = [x for x in regions.values() if x.geometry or (any(x.size) and not x.chosen)]
    not_taken["choices and texts about a whole photo"] += len(regions) - len(shaped)
    return shaped


def results_of_min(task: JsonObject) -> list[JsonObject]:
    """Convert a JSON-MIN task to results. The values of one region share its shape as their id."""
    results = []
    for control, values in task.items():
        repeats: Counter[str] = Counter()
        for value in as_records(values):
            if "original_width" in value:
                geometry = repr([value.get(key) for key in sorted(GEOMETRY)])
                repeats[geometry] += 1
                sizes = {key: value.get(key) for key in _SIZES}
                rest = {key: item for key, item in value.items() if key not in _SIZES}
                key = f"{repeats[geometry]} {geometry}"
                results.append({"id": key, "from_name": control, "value": rest} | sizes)
    return results


def as_record(value: Any) -> JsonObject:
    return value if isinstance(value, dict) else {}


def as_records(value: Any) -> list[JsonObject]:
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
