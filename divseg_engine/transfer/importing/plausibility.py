"""Results that no real set would give."""

from collections import Counter

from divseg_engine.core.report import counted
from divseg_engine.formats.catalogue import FORMATS
from divseg_engine.formats.common.decoding import ImportRefused
from divseg_engine.transfer.importing.plan import ImportPlan, NothingImported

_DUST_PIXELS = 4
_MANY_DUST = 12
_MOST_UNNAMED = 200  # classes
_WHOLE = 0.995  # of a photo
_OVERRIDE = "--as-is imports it nonetheless"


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
        if cause := _dust(plan) or _whole_ground(plan):
            raise ImportRefused(f"{plan.options.source}: {cause}; {_OVERRIDE}")
    if whole := sum(_whole_objects(plan)):
        plan.notes.append(f"An object covers the whole photo ({counted(whole, 'object')}).")


def _dust(plan: ImportPlan) -> str:
    areas = [(item.class_name, item.area) for photo in plan.photos for item in photo.objects]
    specks = sum(area <= _DUST_PIXELS for _, area in areas)
    if specks >= _MANY_DUST and 2 * specks > len(areas):
        return (
            f"{specks:,} of its {len(areas):,} objects have at most {_DUST_PIXELS} pixels, as if "
            "masks were blurred or points had another scale"
        )
    unnamed = Counter(name for name, _ in areas).keys() - {item.name for item in plan.listed}
    if FORMATS[plan.options.format].is_raster and len(unnamed) > _MOST_UNNAMED:
        return (
            f"its masks have {len(unnamed):,} values that no list names; if each is an object, use "
            "--instances, and if a class, --classes"
        )
    return ""


def _whole_ground(plan: ImportPlan) -> str:
    is_telling = FORMATS[plan.options.format].is_raster or len(plan.photos) >= 3
    if is_telling and (whole := _whole_objects(plan)) and all(whole):
        return "every object is the whole photo, as if the ground were taken for one (--background)"
    return ""


def _whole_objects(plan: ImportPlan) -> list[bool]:
    return [
        item.area >= _WHOLE * photo.blank.width * photo.blank.height
        for photo in plan.photos
        for item in photo.objects
    ]
