"""A draft keeps its score through edits of its surroundings, so a threshold still applies to it."""

import pytest

from divseg_engine.project.document import Document
from divseg_engine.project.labels.draft_map import with_map
from divseg_engine.project.labels.gaps import with_void
from tests.project.labelled import LEFT, add_object, block, draft, new_project

EDGE = (8, 2, 16, 12)


def draw_a_neighbour(document):
    add_object(document, EDGE)


def make_void(document):
    document.apply(lambda labels: with_void(labels, document.project.classes, block(EDGE)))


def change_the_map(document):
    (other,) = document.project.class_store.add([("other", None)])
    classes, (item,) = document.project.classes, document.labels.drafts
    old = {item.class_id: item.mask}
    new = {item.class_id: item.mask - block(EDGE), other: item.mask & block(EDGE)}
    document.apply(lambda labels: with_map(labels, classes, old, new))


@pytest.mark.parametrize("edit", [draw_a_neighbour, make_void, change_the_map])
def test_a_draft_that_loses_pixels_keeps_its_score(tmp_path, edit):
    project = new_project(tmp_path)
    class_id = project.ensure_classes(["thing"])["thing"]
    project.put_drafts("a.png", "suggest", [draft(LEFT, class_id, score=0.3)])
    document = Document.open(project, "a.png")
    edit(document)
    trimmed = document.labels.drafts[0]
    assert (trimmed.mask, trimmed.score) == (block(LEFT) - block(EDGE), 0.3)
