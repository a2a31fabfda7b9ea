"""The model's part in importing boxes, which the dataset's code may not do itself."""

from collections.abc import Sequence

from divseg_engine.core.errors import InputError
from divseg_engine.core.regions import Region
from divseg_engine.core.tasks import CancelToken
from divseg_engine.imaging.photo import Photo
from divseg_engine.models import registry
from divseg_engine.transfer.importing.applying import Outline, Outliner


def box_outliner(model: str) -> Outliner:
    """Raises `InputError` if the model is not installed, once and not for every photo."""
    name = registry.resolve(model).name

    def outline(photo: Photo, boxes: Sequence[Region], cancel: CancelToken | None) -> list[Outline]:
        # Not at the top: an import without boxes does not wait for the solver to load.
        from divseg_engine.jobs.boxes import outline_box
        from divseg_engine.segment.segmenter import Segmenter

        try:
            segmenter = Segmenter(photo.pixels(), name)
            found = (outline_box(segmenter, box, cancel) for box in boxes)
            return [Outline(each.runs, each.score, each.disagreement) for each in found]
        except InputError as error:
            cause = str(error).removeprefix(f"{photo.path}: ")
            raise InputError(f"{photo.path}: {cause}") from error
        except MemoryError as error:
            raise InputError(f"{photo.path}: there is not enough memory") from error

    return outline
