"""Random work by two people on one photo, merged with and without its starting point."""

import random
import shutil

import pytest

from divseg_engine.project.document import Document, Keep
from divseg_engine.project.project import LabelProject
from tests.project.labelled import LEFT, MIDDLE, RIGHT, draft, label, new_project
from tests.project.test_document import random_edit


def work(document, rng):
    for _ in range(12):
        drafts = [item.id for item in document.labels.drafts]
        if drafts and rng.random() < 0.2:
            rng.choice([document.accept_drafts, document.reject_drafts])([rng.choice(drafts)])
        else:
            random_edit(document, rng)


@pytest.mark.parametrize("by", ["Keep both", "a conflict copy"])
@pytest.mark.parametrize("seed", range(45))
def test_a_merge_keeps_new_verdicts_and_unfinished_objects(tmp_path, monkeypatch, seed, by):
    def open_as(person, folder):
        monkeypatch.setenv("DIVSEG_HOME", str(tmp_path / person))
        return Document.open(LabelProject.open(tmp_path / folder), "a.png")

    rng, project = random.Random(seed), new_project(tmp_path / "here")
    label(project, "a.png", (2, 14, 30, 22))
    project.ensure_classes(["cat"])
    base = project.put_drafts("a.png", "net", map(draft, (LEFT, MIDDLE, RIGHT)))
    shutil.copytree(tmp_path / "here", tmp_path / "there")
    ann, bob = open_as("ann", "here"), open_as("bob", "here" if by == "Keep both" else "there")
    work(ann, rng), work(bob, rng)
    ann.save()
    sides = {"ann": ann.stored, "bob": bob.stored}
    if by == "Keep both":
        bob.settle(bob.project.load("a.png"), Keep.BOTH)
        bob.save()
    else:
        bob.save()
        shutil.copy(bob.project.labels_path("a.png"), project.labels_folder / "a.png 2.json")
        project.merge_conflicts(["a.png"])
    for person, side in sides.items():
        merged = open_as(person, "here").stored
        assert merged.unfinished.drawing == side.unfinished.drawing
        for item in side.accepted:
            old = base.find(item.id)
            if old is None or old.draft:
                assert any(item.mask & each.mask for each in merged.accepted)
        for item in side.rejected:
            assert item.mask in [each.mask for each in (*merged.rejected, *merged.accepted)]
            assert (item.class_id, item.mask) not in [(x.class_id, x.mask) for x in merged.drafts]
