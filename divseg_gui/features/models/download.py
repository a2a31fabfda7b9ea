"""Getting a model's files: by download, or from a folder that holds them."""

from pathlib import Path

from PySide6.QtCore import QObject, Signal

from divseg_engine.models import registry
from divseg_engine.models.download import download_all, remaining
from divseg_engine.models.registry import Choice
from divseg_engine.models.weights import Weights
from divseg_gui.core.workers import TaskSlot
from divseg_gui.document.session import Session
from divseg_gui.features.models.models import Models


class ModelDownload(QObject):
    changed = Signal()

    def __init__(self, session: Session, models: Models) -> None:
        super().__init__(session)
        self._session, self._task = session, TaskSlot(session.workers)
        self._models = models
        # The model that is being downloaded, and its progress as (bytes done, bytes in all).
        self.fetching: Choice | None = None
        self.progress = (0, 1)
        # The bytes to download for each model that cannot be used.
        self._sizes: dict[Choice, int] = {}
        self._had_best = self._was_stopped = False
        session.actions.on("get_model", lambda: self.start(registry.best()))
        models.changed.connect(self._follow_models)
        self._measure_sizes()

    @property
    def is_offered(self) -> bool:
        """Whether the user has yet to say if they want the best model."""
        has_answered = registry.best().name in self._session.settings.values.offers
        return self._can_get_best and not (has_answered or self._had_best)

    @property
    def is_unfinished(self) -> bool:
        """Whether the user has wanted the best model, and still lacks it."""
        is_wanted = self._session.settings.values.offers.get(registry.best().name, False)
        return self._can_get_best and (is_wanted or self._was_stopped or self._had_best)

    def size_of(self, model: Choice) -> str:
        """Return the size that is left to download as text, or "" if the model is installed."""
        return megabytes(self._sizes[model]) if model in self._sizes else ""

    def start(self, model: Choice) -> None:
        if model == self.fetching:
            return
        self._remember_answer(model, wanted=True)
        needs = model.model.needs
        self.fetching, self.progress = model, (0, self._sizes.get(model, 1))
        self._task.start(
            lambda job: download_all(needs, job.progress, job.cancel),
            lambda _: self._downloaded(model),
            self._failed,
            self._progressed,
        )
        self._update_action()

    def decline(self) -> None:
        self._remember_answer(registry.best(), wanted=False)
        self._session.messages.informed.emit("The download stays in the Proposals menu.")
        self._update_action()

    def cancel(self) -> None:
        if self.fetching:
            self._remember_answer(self.fetching, wanted=False)
            self._was_stopped = self.fetching == registry.best()
            self._end()
            self._session.messages.informed.emit("The download is stopped.")

    def use_folder(self, folder: Path) -> None:
        self._session.attempt(lambda _: registry.use_folder(folder), self._found)

    @property
    def _can_get_best(self) -> bool:
        return registry.best() in self._sizes and self.fetching is None

    def _remember_answer(self, model: Choice, *, wanted: bool) -> None:
        settings = self._session.settings
        settings.update(offers=settings.values.offers | {model.name: wanted})

    def _found(self, found: list[Weights]) -> None:
        if self.fetching and not registry.missing(self.fetching):
            self._end()
        self._check_files()
        best = registry.best()
        if found == [registry.DETECTOR_WEIGHTS]:
            self._session.messages.informed.emit("The detector is installed. Suggest uses it.")
        elif missing := registry.missing(best):
            self._session.messages.informed.emit(
                f"Using {_named(found)}. The {best.name} model also needs {_named(missing)}."
            )
        else:
            self._report_installed(best)

    def _downloaded(self, model: Choice) -> None:
        self._end()
        self._report_installed(model)

    def _report_installed(self, model: Choice) -> None:
        is_used = self._models.wanted == model
        advice = "The next strokes use it." if is_used else "Choose it under Parameters."
        if is_used and (document := self._session.photo.document) and document.prompt:
            ask = self._session.actions.key_text("ask_again")
            advice = f"When it has prepared this photo, {ask} shows its proposals for this object."
        self._session.messages.informed.emit(f"The {model.name} model is installed. {advice}")

    def _failed(self, error: BaseException) -> None:
        self._end()
        self._session.messages.report(error)

    def _end(self) -> None:
        self._task.drop()
        self.fetching = None
        # Even a download that was stopped may have brought all that a lighter model needs.
        self._check_files()

    def _progressed(self, done: int, total: int) -> None:
        self.progress = done, total
        self.changed.emit()

    def _check_files(self) -> None:
        self._models.look_again()
        self._measure_sizes()

    def _follow_models(self) -> None:
        if self._missing_models() != list(self._sizes):
            self._measure_sizes()

    def _missing_models(self) -> list[Choice]:
        return [each for each in map(Choice, registry.MODELS) if not self._models.has(each)]

    def _measure_sizes(self) -> None:
        self._sizes = {each: _bytes_to_fetch(each) for each in self._missing_models()}
        self._had_best |= registry.best() not in self._sizes
        self._update_action()

    def _update_action(self) -> None:
        action, best = self._session.actions["get_model"], registry.best()
        size = self.size_of(best)
        action.setText(f"&Get the {best.name} model" + (f" ({size})" if size else ""))
        action.setEnabled(self._can_get_best)
        self.changed.emit()


def megabytes(count: int) -> str:
    return f"{max(round(count / 1e6), 1):,} MB"


def _bytes_to_fetch(model: Choice) -> int:
    """Return the size to download. If no file is missing, one is damaged, and all count."""
    return remaining(model.model.needs) or sum(weights.size for weights in model.model.needs)


def _named(files: list[Weights]) -> str:
    return " and ".join(weights.repository for weights in files)
