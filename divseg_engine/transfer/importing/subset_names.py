"""Finding the subset of an imported photo from the names of its files and folders."""

from pathlib import Path, PurePath

from divseg_engine.formats.common import file_names
from divseg_engine.formats.common.source import ImportSource
from divseg_engine.formats.common.subsets import subset_named, train_class_folders
from divseg_engine.formats.reading import (
    LabelCollector,
    PhotoEntry,
)
from divseg_engine.transfer.importing.photo_matching import (
    PhotoCopies,
)


class SubsetFinder:
    def __init__(
        self, entries: list[PhotoEntry], copies: PhotoCopies, source: ImportSource, project: Path
    ) -> None:
        self._copies, self._source, self._project_folder = copies, source, project
        # The folders that are named `train` for the vehicle.
        self._class_folders: set[PurePath] = set()
        for paths in zip(*map(self._paths, entries), strict=True):
            self._class_folders |= train_class_folders(filter(None, paths))

    def of(self, entry: PhotoEntry, collector: LabelCollector) -> str:
        """Return the subset that the nearest name stands for, or an empty string."""
        scored = [item.properties.score is not None for item in collector.objects]
        if scored and all(scored) and not self._source.wrote(entry.file):
            # Predictions lie in folders such as `runs/val2`, whichever photos they are for.
            return ""
        # A file that labels many photos is not named after one.
        if entry.name_in_file and len(named := file_names.subsets_in(entry.file.stem)) == 1:
            return named.pop()
        for path in filter(None, self._paths(entry)):
            for folder in self._folders_above(path):
                if folder not in self._class_folders and (subset := subset_named(folder.name)):
                    return subset
        return ""

    def _paths(self, entry: PhotoEntry) -> tuple[Path | None, ...]:
        """Return the label file, the path that it gives the photo, and the photo's copy."""
        stated = Path(entry.references[0].replace("\\", "/")) if entry.references else None
        return entry.file, stated, self._copies.of(entry)

    def _folders_above(self, path: Path) -> list[Path]:
        """Return the folders, nearest first, except those that hold the whole project."""
        if not path.is_absolute():
            return list(path.parents)
        folders = self._source.folders_above(path.parent, 1)
        return [folder for folder in folders if not self._project_folder.is_relative_to(folder)]
