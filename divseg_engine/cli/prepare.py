"""`divseg prepare`: computes the photos' features ahead of time, into the feature cache."""

from argparse import Namespace

from divseg_engine.cli.console import BAD_INPUT, print_error, print_line, print_report, progress_bar
from divseg_engine.core.files.planes import plane_names
from divseg_engine.imaging.stacks import stack_shape
from divseg_engine.jobs.preparing import CacheFiller, photos_to_prepare
from divseg_engine.models import registry
from divseg_engine.project.project import LabelProject, locate_photo


def run(arguments: Namespace) -> int:
    if arguments.folder.is_file():
        folder, name = locate_photo(arguments.folder)
        project = LabelProject.open(folder, arguments.labels)
        is_stack = project.photo_for(name) != name
        names = plane_names(name, stack_shape(folder / name)) if is_stack else [name]
        photos = list(map(project.photo, names))
    else:
        photos = photos_to_prepare(LabelProject.open(arguments.folder, arguments.labels))
    choice = registry.resolve(arguments.model)
    if not choice.model.needs:
        is_auto = arguments.model == registry.AUTO
        advice = " Run `divseg model download` for a better one." if is_auto else ""
        print_line(f"The {choice.name} model needs nothing prepared.{advice}")
        return 0
    filler = CacheFiller(choice, print_error)
    with progress_bar("Preparing", logged=True) as progress:
        filler.run(photos, progress)
    print_report(filler.report())
    return BAD_INPUT if filler.failed else 0
