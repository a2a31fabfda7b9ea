from functools import partial

import pytest
from PySide6.QtWidgets import QInputDialog

from divseg_engine.imaging.masks.overlap import iou
from divseg_engine.project.project import LabelProject
from divseg_gui.features.check.hints import for_checking
from divseg_gui.features.check.widgets.finding_dialog import CheckDialog, RefineDialog
from divseg_gui.features.review.sheet_list import SheetEntry
from divseg_gui.features.review.widgets.sheet_dialog import SheetDialog
from divseg_gui.features.review.widgets.sheet_window import TileDialog
from divseg_gui.features.transfer.widgets.export_dialog import ExportDialog
from tests.gui.features.review.drafts import hint
from tests.jobs.checking.shapes import (
    DISC,
    NAMES,
    SQUARE,
    bloat,
    change,
    disc,
    make_project,
    plant_mistakes,
    true_objects,
)


@pytest.fixture
def project(tmp_path):
    return make_project(tmp_path / "photos")


def show(user, key, kind):
    user.press(key)
    dialog = user.dialog(kind)
    user.wait_until(dialog.isActiveWindow)
    user.settle()
    return dialog


def close(user, key="Esc"):
    user.press(key)
    user.activate()
    user.settle()


def stored(user):
    user.settle()
    project = LabelProject.open(user.session.folder.project.folder)
    return {name: project.read(name) for name in NAMES}


def is_right(name, labels):
    truth = true_objects(name)
    return len(labels.objects) == len(truth) and all(
        any(x.class_id == t.class_id and iou(x.mask, t.mask) > 0.9 for x in labels.accepted)
        for t in truth
    )


def test_one_key_fixes_each_finding_and_another_opens_or_dismisses_it(user, project):
    planted = plant_mistakes(project)
    user.open(project.folder)
    before, checker = stored(user), user.features.checker
    dialog = show(user, "F7", CheckDialog)
    assert {x.finding.kind: x.name for x in checker.entries} == planted and stored(user) == before
    user.look(dialog)
    for _ in planted:
        user.press("Return")
    assert not checker.entries and all(is_right(*pair) for pair in stored(user).items())
    user.press(*["Ctrl+Z"] * 4)
    assert stored(user) == before and len(checker.entries) == 4
    dialog.tiles.select([[x.name for x in checker.entries].index(planted["outline"])])
    close(user, "F")
    user.wait_until(lambda: user.session.selection.ids == (3,))
    assert user.document.name == planted["outline"]
    user.press("Del")
    assert len(checker.entries) == 3
    user.press("Ctrl+Z")
    show(user, "F7", CheckDialog)
    user.press("Ctrl+A", "Del")
    close(user)
    show(user, "F7", CheckDialog)
    assert not {(x.finding.kind, x.name) for x in checker.entries} & set(planted.items())


def test_refine_changes_nothing_until_asked_and_one_undo_takes_all_back(user, project):
    for name in NAMES[:3]:
        bloat(project, name)
    user.open(project.folder)
    before = stored(user)
    user.look(show(user, "Shift+F7", RefineDialog))
    assert len(user.features.refiner.entries) == 3 and stored(user) == before
    user.press("End", "Del")
    kept = stored(user)
    user.press("Y")
    assert [is_right(*pair) for pair in stored(user).items()] == [True, True, False, True]
    close(user)
    user.press("Ctrl+Z")
    assert stored(user) == kept and kept["2.png"].find(3).dismissed == {"outline"}


def test_the_sheet_has_odd_objects_first_and_edits_many_at_once(user, project):
    change(project, "2.png", SQUARE, class_id=DISC)
    bloat(project, "1.png")
    user.open(project.folder)
    before, sheet = stored(user), user.features.sheet
    dialog = show(user, "Ctrl+R", SheetDialog)
    first = [(entry.name, entry.item.id) for entry in sheet.entries[:2]]
    assert set(first) == {("2.png", SQUARE), ("1.png", 3)}
    assert [(count, sum(sizes)) for _, count, sizes in dialog.plot.rows.values()] == [
        (9, 9),
        (3, 3),
    ]
    user.look(dialog)
    dialog.tiles.select([first.index(("2.png", SQUARE))])
    user.press("G", "End", "Up", "Return")
    user.wait_until(dialog.isActiveWindow)
    assert is_right("2.png", stored(user)["2.png"]) and len(sheet.entries) == 8
    user.press("Ctrl+A", "Del")
    assert [len(labels.objects) for labels in stored(user).values()] == [1] * 4
    user.press("Ctrl+Z", "Ctrl+Z")
    assert stored(user) == before
    user.press("Ctrl+A")
    show(user, "Shift+F7", RefineDialog)
    user.press("Y")
    assert iou(stored(user)["1.png"].find(3).mask, disc(68, 70)) > 0.9


def test_most_uncertain_first_sorts_photos_with_imported_masks(user, project):
    bloat(project, "2.png")
    user.open(project.folder)
    user.command("doubtful_first")
    user.settle()
    assert user.session.overview.shown[0] == "2.png"


@pytest.mark.parametrize(
    ("key", "kind", "edit"),
    [
        ("F7", CheckDialog, "Return"),
        ("Shift+F7", RefineDialog, "Y"),
        ("Ctrl+R", SheetDialog, "Del"),
    ],
)
def test_every_sheet_redoes_what_it_has_undone(user, project, key, kind, edit):
    bloat(project, "1.png")
    user.open(project.folder)
    before, dialog = stored(user), show(user, key, kind)
    user.press("Ctrl+A", edit)
    after = stored(user)
    user.press("Ctrl+Z")
    assert stored(user) == before != after
    if kind is SheetDialog:
        dialog.tiles.sheet.list_again()
        user.settle()
    user.press("Ctrl+Shift+Z")
    assert stored(user) == after and not dialog.tiles.sheet.entries


def test_the_keys_that_the_status_line_names_lead_from_check_to_refine_and_export(user, project):
    user.open(project.folder)
    show(user, "F7", CheckDialog)
    assert "Shift+F7" in hint(user)
    dialog = show(user, "Shift+F7", RefineDialog)
    assert "Ctrl+E" in hint(user) and "Ctrl+E" in dialog.hint.text()
    show(user, "Ctrl+E", ExportDialog)
    assert not any(each.isVisible() for each in user.window.findChildren(TileDialog))


def test_the_status_line_offers_no_export_until_all_photos_are_refined(user, project):
    bloat(project, "1.png")
    user.open(project.folder)
    user.settle()
    features = user.features
    advice = partial(for_checking, user.session, features.checker, features.refiner, user.document)
    features.refiner.start([SheetEntry("1.png", project.read("1.png").find(3))])
    user.settle()
    assert features.refiner.entries and "Shift+F7 redraws" in advice()
    features.refiner.start()
    assert "outlines that are ready" in advice()


def test_refine_says_that_a_lock_has_kept_it_from_a_class(user, project):
    bloat(project, "1.png")
    user.open(project.folder)
    user.session.classes.change(lambda classes: classes.flagged(DISC, locked=True))
    dialog = show(user, "Shift+F7", RefineDialog)
    assert not user.features.refiner.entries and "class is locked" in dialog.tiles.placeholder


def test_a_lock_holds_against_every_fix_and_is_named_as_the_reason(user, project):
    plant_mistakes(project)
    user.open(project.folder)
    user.session.classes.change(
        lambda classes: classes.flagged(DISC, locked=True).flagged(SQUARE, locked=True)
    )
    before, dialog = stored(user), show(user, "F7", CheckDialog)
    rows = [n for n, x in enumerate(user.features.checker.entries) if not x.item.draft]
    assert len(rows) == 3
    for row in rows:
        dialog.tiles.select([row])
        assert "Its class is locked" in dialog.hint.text()
        user.press("Return")
        assert "Not changed, as their class is locked" in dialog.hint.text()
    assert stored(user) == before


@pytest.mark.parametrize(("name", "count"), [("coin", 8), (" ", 0)])
def test_the_sheet_gives_its_objects_a_class_that_is_new(user, project, name, count):
    user.open(project.folder)
    dialog = show(user, "Ctrl+R", SheetDialog)
    user.press("Ctrl+A", "G", "End", "Return")
    question = user.dialog(QInputDialog)
    question.setTextValue(name)
    question.accept()
    objects = [item for labels in stored(user).values() for item in labels.objects]
    classes = LabelProject.open(project.folder).classes
    assert sum(classes[item.class_id].name == "coin" for item in objects) == count
    assert len(dialog.tiles.sheet.entries) == 8 - count and len(classes) == 2 + bool(count)
