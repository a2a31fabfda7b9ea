import json
from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.project.document import Document, Keep
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from tests.project.labelled import LEFT, MIDDLE, RIGHT, add_object, block, label, new_project

STEPS = ["add", "add", "script", "delete", "delete", "undo", "restart", "rename"]


@given(st.lists(st.sampled_from(STEPS), max_size=9))
def test_an_id_is_never_given_twice(tmp_path_factory, steps):
    folder = tmp_path_factory.mktemp("photos")
    document, ids = Document.open(new_project(folder), "a.png"), []
    for number, step in enumerate(steps):
        project, name, box = document.project, document.name, (number, 0, number + 1, 5)
        if step == "add":
            ids.append(add_object(document, box))
        elif step == "delete" and document.objects:
            document.delete([document.objects[-1].id])
        elif step == "undo":
            document.undo()
        document.save()
        if step == "script":
            item = LabelObject(0, project.ensure_classes(["thing"])["thing"], block(box))
            labels = project.update(
                name, lambda old, item=item: old.with_all([replace(item, id=old.next_id)])
            )
            ids.append(labels.objects[-1].id)
        if step == "rename" and document.objects:
            name = project.photo_path(name).rename(folder / f"{number}.png").name
        if step in ("script", "restart", "rename"):
            project = LabelProject.open(folder)
            project.photos()
            document = Document.open(project, name)
    assert ids == list(range(1, len(ids) + 1))


def test_the_last_id_is_kept_outside_the_label_file(tmp_path):
    document = label(new_project(tmp_path), "a.png")
    document.delete([add_object(document, RIGHT)])
    document.save()
    tree = json.loads(document.project.labels_path("a.png").read_bytes())
    assert tree.keys() - {"image_hash"} == {
        "format",
        "width",
        "height",
        "fingerprint",
        "status",
        "objects",
    }
    assert tree["format"] == 3  # for the image hash alone
    assert add_object(Document.open(LabelProject.open(tmp_path), "a.png"), RIGHT) == 3


def test_a_merge_does_not_revive_an_id_that_the_other_side_deleted(tmp_path):
    mine = label(new_project(tmp_path), "a.png", LEFT)
    theirs = Document.open(LabelProject.open(tmp_path), "a.png")
    theirs.delete([add_object(theirs, MIDDLE)])
    theirs.set_done(True)
    theirs.save()
    add_object(mine, RIGHT)
    mine.settle(mine.project.load("a.png"), Keep.BOTH)
    assert [item.id for item in mine.objects] == [1, 3]
