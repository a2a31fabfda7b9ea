"""Stopping an import whose result suggests that the labels were misread."""

from collections import Counter
from dataclasses import dataclass

from divseg_engine.core.report import counted
from divseg_engine.formats.catalogue import FORMATS
from divseg_engine.formats.common.decoding import ImportRefused
from divseg_engine.transfer.importing.plan import ImportPlan, NothingImported

_OVERRIDE = "--as-is imports it anyway"


@dataclass(frozen=True)
class PlausibilityParameters:
    """The tuned numbers for detecting a misread import. The values were chosen by hand."""

    # Blurred masks, and points on the wrong scale, give objects of at most this many pixels.
    tiny_area: int = 4
    # Fewer tiny objects than this are no evidence, even if they are the majority.
    min_tiny_objects: int = 12
    # More unnamed mask values than this are probably objects, not classes.
    max_unnamed_classes: int = 200
    # An object that covers this share of its photo counts as the whole photo.
    whole_photo_share: float = 0.995
    # In formats other than masks, whole-photo objects are suspicious only from this many photos.
    min_photos: int = 3


_PARAMS = PlausibilityParameters()


def check_plan(plan: ImportPlan, *, trusted: bool) -> None:
    """Raise an `InputError` with the cause if the plan is implausible, unless it is `trusted`."""
    if not trusted:
        if not any(photo.objects or photo.void or photo.finished for photo in plan.photos):
            cause = (
                f"{plan.options.source}: it holds no object for "
                f"{counted(len(plan.photos), 'photo')}; to mark them done with nothing on them, "
                "use --done and --as-is"
            )
            raise NothingImported([cause])
        if cause := _fragmentation(plan) or _background_as_object(plan):
            raise ImportRefused(f"{plan.options.source}: {cause}; {_OVERRIDE}")
    if whole := sum(_whole_objects(plan)):
        plan.notes.append(f"An object covers the whole photo ({counted(whole, 'object')}).")


def _fragmentation(plan: ImportPlan) -> str:
    """Return the cause if most objects are tiny, or if masks have too many unnamed classes."""
    areas = [(item.class_name, item.area) for photo in plan.photos for item in photo.objects]
    tiny = sum(area <= _PARAMS.tiny_area for _, area in areas)
    if tiny >= _PARAMS.min_tiny_objects and 2 * tiny > len(areas):
        return (
            f"{tiny:,} of its {len(areas):,} objects have at most {_PARAMS.tiny_area} pixels, "
            "as if masks were blurred or points had another scale"
        )
    unnamed = Counter(name for name, _ in areas).keys() - {item.name for item in plan.listed}
    if FORMATS[plan.options.format].is_raster and len(unnamed) > _PARAMS.max_unnamed_classes:
        return (
            f"its masks have {len(unnamed):,} values that no list names; if each is an object, use "
            "--instances, and if a class, --classes"
        )
    return ""


def _background_as_object(plan: ImportPlan) -> str:
    """Return the cause if every object covers its whole photo."""
    has_evidence = FORMATS[plan.options.format].is_raster or len(plan.photos) >= _PARAMS.min_photos
    if has_evidence and (whole := _whole_objects(plan)) and all(whole):
        return "every object is the whole photo, so it may be the background (--background)"
    return ""


def _whole_objects(plan: ImportPlan) -> list[bool]:
    """Return, for each object, whether it covers its whole photo."""
    return [
        item.area >= _PARAMS.whole_photo_share * photo.blank.width * photo.blank.height
        for photo in plan.photos
        for item in photo.objects
    ]
