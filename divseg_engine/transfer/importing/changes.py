"""What an import does to one photo's labels. The preview and the write both compute it here."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from divseg_engine.formats.catalogue import BOTH, REPLACE
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from divseg_engine.transfer.importing.object_matching import (
    ObjectMatch,
    Relation,
    clashing_attributes,
    match_objects,
)
from divseg_engine.transfer.importing.plan import ImportOutcome, ImportPlan, PlannedPhoto, TrackKey
from divseg_engine.transfer.importing.records import ImportHistory


class ImportMerger:
    """Merges imported objects with stored ones. `classes` are those after the import."""

    def __init__(self, plan: ImportPlan, classes: Classes, history: ImportHistory) -> None:
        self._plan, self._classes, self._history = plan, classes, history
        self.class_ids = {x: item.id for x in plan.class_names if (item := classes.named(x))}
        self._known_classes = set(self.class_ids.values())

    def compare(
        self, photo: PlannedPhoto, labels: PhotoLabels, incoming: Sequence[LabelObject]
    ) -> dict[int, ObjectMatch]:
        """Return the matches of the incoming objects, and set the photo's `outcome`."""
        shown = labels.under(self._classes)
        earlier = self._history.of(photo.name, shown, self.class_ids.get)
        matches = match_objects(shown, incoming, earlier, self._known_classes)
        outcome = photo.outcome = ImportOutcome()
        for item in incoming:
            match = matches.get(item.id)
            if match and match.relation is Relation.CONFLICT:
                outcome.disputed.append(item.id)
                outcome.conflicts.append(self._describe(item, match))
            elif match and match.relation is not Relation.SUPERSEDES:
                outcome.same += match.relation is Relation.SAME
                outcome.slight += match.relation is Relation.SLIGHT
            elif item.draft and labels.done:
                outcome.withheld += 1
            else:
                outcome.added.append(item.id)
                outcome.superseded += match is not None
        if photo.subset and labels.subset not in ("", photo.subset):
            outcome.conflicts.append(
                f"the photo is in {labels.subset} in the project, and in {photo.subset} in the file"
            )
        outcome.newly_done = not labels.done and self._finishes(photo, shown)
        outcome.lacks_object = not (photo.complete or labels.done)
        return matches

    def applied(
        self,
        photo: PlannedPhoto,
        labels: PhotoLabels,
        incoming: Sequence[LabelObject],
        tracks: Mapping[TrackKey, int],
        outlined: Collection[int],
    ) -> PhotoLabels:
        """Return the labels after the import. Raises `InputError` for an unsettled conflict."""
        matches, choice = self.compare(photo, labels, incoming), self._plan.options.on_conflict
        if photo.outcome.conflicts:
            self._plan.require_choice()
        # A box whose match has gone since the plan was made has no outline, and is left out.
        photo.outcome.added = [
            n for n in photo.outcome.added if n in outlined or not photo.objects[n].is_box
        ]
        added, disputed = set(photo.outcome.added), set(photo.outcome.disputed)
        objects, last_id = {item.id: item for item in labels.objects}, labels.last_id
        owners = {item.track: item.id for item in labels.accepted if item.track}
        for item in incoming:
            is_chosen = choice == BOTH and item.id in disputed
            match = None if is_chosen else matches.get(item.id)
            if match and choice == REPLACE:
                is_chosen = match.relation in (Relation.CONFLICT, Relation.SLIGHT)
            if not (is_chosen or item.id in added):
                continue
            last_id += match is None
            number = match.item.id if match else last_id
            key = photo.objects[item.id].track
            track = tracks.get(key) if key else None
            # A track has one object in a photo.
            if track and owners.setdefault(track, number) != number:
                track = None
            item = replace(item, id=number, track=track)
            objects[number] = match.replaced_by(item) if match else item
        is_supplied = self._supplies_skipped(photo, labels, matches)
        labels = replace(labels, objects=tuple(objects.values()))
        return self._with_photo_fields(photo, labels, is_supplied)

    def _supplies_skipped(
        self, photo: PlannedPhoto, labels: PhotoLabels, matches: Mapping[int, ObjectMatch]
    ) -> bool:
        """Return whether this import brings what an earlier one skipped.

        It must be a fuller reading of the same labels: it repeats an object or has boxes outlined,
        and it adds something. Labels of other classes, and a model's guesses, do not show that.
        """
        repeats = bool(matches) if labels.objects else self._repeats_any_object
        is_same_set = repeats or any(item.is_box for item in photo.objects)
        is_labelled = any(item.properties.score is None for item in photo.objects)
        adds = bool(photo.outcome.added or photo.outcome.disputed)
        return photo.complete and is_same_set and is_labelled and adds

    @cached_property
    def _repeats_any_object(self) -> bool:
        return any(x.outcome.same or x.outcome.slight for x in self._plan.photos)

    def _with_photo_fields(
        self, photo: PlannedPhoto, labels: PhotoLabels, is_supplied: bool
    ) -> PhotoLabels:
        replaces, outcome = self._plan.options.on_conflict == REPLACE, photo.outcome
        void = Mask.from_rle(photo.void) if photo.void else labels.void
        if void and labels.void and not replaces:
            void |= labels.void
        is_settled = outcome.newly_done or is_supplied
        return replace(
            labels,
            done=labels.done or outcome.newly_done,
            void=void,
            subset=(photo.subset if replaces else labels.subset) or labels.subset or photo.subset,
            lacks_object=outcome.lacks_object or (labels.lacks_object and not is_settled),
            imported={**labels.imported, **photo.imported},
        )

    def _finishes(self, photo: PlannedPhoto, labels: PhotoLabels) -> bool:
        """Return whether the import marks the photo done, given its labels before."""
        if not photo.complete or any(item.is_draft for item in photo.objects):
            return False
        if self._plan.options.mark_done and (photo.objects or not self._plan.is_model_output):
            return True
        # The file's done mark does not hold for work in the project that the file lacks.
        has_drafts = len(labels.drafts) > photo.outcome.superseded
        has_own_work = has_drafts or labels.all_unfinished or (labels.objects and not photo.objects)
        return photo.finished and not has_own_work

    def _describe(self, new: LabelObject, match: ObjectMatch) -> str:
        old, differences = match.item, []
        if new.class_id != old.class_id and (old.draft or not match.same_class):
            differences.append(f"the class “{self._classes[new.class_id].name}”")
        if match.has_other_outline:
            differences.append(f"another outline ({match.iou:.0%} overlap)")
        if new.crowd and not old.crowd:
            differences.append("the crowd flag")
        differences += [f"another value for “{key[:40]}”" for key in clashing_attributes(new, old)]
        kind = "your edited draft" if old.draft else "object"
        what = " and ".join(differences) or "another outline"
        return f"{kind} #{old.id} ({self._classes[old.class_id].name}) has {what} in the file"
