"""One draft per photo: the default proposal for a prompt that comes from files or options."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from divseg_engine.core.tasks import CancelToken
from divseg_engine.jobs.drafting import DraftSource, DraftTask
from divseg_engine.jobs.segmenting.proposal_task import ProposalResult, ProposalTask
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels


@dataclass(frozen=True)
class PromptSource(DraftSource):
    name = "segment"

    proposals: ProposalTask
    class_id: int

    @property
    def stamp(self) -> str:
        return self.proposals.stamp

    @property
    def class_ids(self) -> Collection[int]:
        return [self.class_id]

    @property
    def files(self) -> Mapping[str, Path]:
        return self.proposals.files

    def skips(self, labels: PhotoLabels) -> bool:
        """Return whether a person has accepted or worked on an object of the class."""
        own = (item for item in labels.objects if item.class_id == self.class_id)
        return not all(map(labels.is_untouched, own))

    def drafts(self, task: DraftTask, cancel: CancelToken | None) -> list[LabelObject]:
        return self.drafts_from(replace(self.proposals, files=task.files).run(cancel))

    def drafts_from(self, result: ProposalResult) -> list[LabelObject]:
        mask, disagreement = result.first_choice, result.disagreement
        return [LabelObject(0, self.class_id, mask, disagreement=disagreement)] if mask else []
