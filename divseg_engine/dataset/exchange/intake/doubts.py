"""Results that no real set would give."""

from collections import Counter

from divseg_engine.dataset.exchange.formats.catalogue import FORMATS
from divseg_engine.dataset.exchange.intake.plan import ImportPlan, NothingImported
from divseg_engine.dataset.exchange.texts.decoding import Refusal
from divseg_engine.report import counted

_DUST_PIXELS = 4
_MANY_DUST = 12
_MOST_UNNAMED = 200  # classes
_WHOLE = 0.995  # of a photo
# A set this large, with this share of empty photos, is likelier half finished than mostly ground.
_MANY_PHOTOS, _MOSTLY_EMPTY = 20, 0.8
_OVERRIDE = "--as-is imports it nonetheless"


def check_plan(plan: ImportPlan, *, trusted: bool) -> None:
    """Raises an `InputError` with the cause, or else notes what the plan does with empty photos."""
    empty = sum(not photo.objects for photo in plan.photos)
    if not trusted:
        if empty == len(plan.photos):
            cause = (
                f"{plan.options.source}: it holds no object for {counted(empty, 'photo')}, which "
                f"would be marked done with nothing on them; {_OVERRIDE}"
            )
            raise NothingImported([cause])
        if cause := _dust(plan) or _whole_ground(plan):
            raise Refusal(f"{plan.options.source}: {cause}; {_OVERRIDE}")
        plan.trusts_empty = len(plan.photos) < _MANY_PHOTOS or empty < _MOSTLY_EMPTY * len(
            plan.photos
        )
    photos = counted(empty, "photo")
    if empty and (plan.trusts_empty or plan.options.mark_done):
        plan.notes.append(f"Photos that are listed with no object are marked done ({photos}).")
    elif empty:
        plan.notes.append(
            f"Most photos are listed with no object, as in a half-finished job, so they are not "
            f"marked done ({photos}). --done marks them."
        )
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
    if is_telling and all(_whole_objects(plan)):
        return "every object is the whole photo, as if the ground were taken for one (--background)"
    return ""


def _whole_objects(plan: ImportPlan) -> list[bool]:
    return [
        item.area >= _WHOLE * photo.blank.width * photo.blank.height
        for photo in plan.photos
        for item in photo.objects
    ]
