from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.imaging.masks.cleanup import components
from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.imaging.masks.overlap import containment, iou
from divseg_engine.jobs import refining
from divseg_engine.project.labels.findings import Finding, FindingKind
from divseg_engine.project.labels.photo_labels import Drawing, LabelObject
from divseg_engine.project.labels.strokes import Stroke, StrokeKind
from tests.cli.scenes import run
from tests.jobs.checking.shapes import DISC, NAMES, SQUARE, bloat, change, disc, make_project

COMMAND = "refine photos --model basic --jobs 1"
RIGHT = disc(68, 70)


@pytest.fixture
def project():
    project = make_project(Path("photos"))
    for name in NAMES[:3]:
        bloat(project, name)
    return project


def labels(project):
    return [project.read(name) for name in NAMES]


def are_right(project):
    return [iou(each.find(3).mask, RIGHT) > 0.93 for each in labels(project)]


def test_rough_masks_are_redrawn_once_and_one_undo_takes_all_back(project, capsys):
    before = labels(project)
    assert run(f"{COMMAND} --dry-run") == run(f"{COMMAND} --class square") == 0
    assert "Would redraw 3 of 12 masks" in capsys.readouterr().out and labels(project) == before
    assert run(COMMAND) == 0
    after = labels(project)
    assert all(are_right(project))
    assert [x.without([3]) for x in after] == [x.without([3]) for x in before]
    assert run(COMMAND) == 0 and labels(project) == after
    assert run("undo photos") == 0 and labels(project) == before


def test_a_stopped_run_leaves_each_photo_old_or_new_and_resumes(project, monkeypatch):
    before, begun, work = labels(project), [], refining.RefineTask.run

    def stop_at_the_second(task, cancel=None):
        begun.append(task.files["photo"].name)
        if len(begun) == 2:
            raise KeyboardInterrupt
        return work(task, cancel)

    monkeypatch.setattr(refining.RefineTask, "run", stop_at_the_second)
    assert run(COMMAND) == 130 and are_right(project) == [True, False, False, True]
    assert run("undo photos") == 0 and labels(project) == before
    assert run(COMMAND) == 0 and all(are_right(project)) and begun.count("0.png") == 1


def test_a_persons_word_holds(project):
    brush = Stroke(StrokeKind.BRUSH, ((86.0, 70.0),), 1.5)
    eraser = Stroke(StrokeKind.ERASER, ((68.0, 60.0),), 2)
    marks = brush, eraser
    bloat(project, "0.png", drawing=Drawing(marks))
    bloat(project, "1.png", dismissed=frozenset({"outline"}))
    neighbour = LabelObject(4, SQUARE, RIGHT - disc(68, 70, 11) & disc(88, 70))
    narrow = LabelObject(3, DISC, disc(68, 70, 11))
    project.update("2.png", lambda old: old.replacing([narrow]).with_all([neighbour]))
    bloat(project, "3.png", draft=True, source="import", score=0.7)
    assert run(COMMAND) == 0
    marked, kept, beside, draft = (each.find(3) for each in labels(project))
    assert iou(marked.mask, RIGHT) > 0.9 and marked.drawing.marks == marks
    assert marked.mask.contains(86, 70) and not marked.mask.contains(68, 60)
    assert kept.mask == disc(68, 70, 20)
    assert beside.mask.area > narrow.mask.area and not beside.mask.touches(neighbour.mask)
    assert iou(draft.mask, RIGHT) > 0.93 and (draft.draft, draft.score) == (True, 0.7)


def test_an_imported_draft_takes_no_pixels_from_another(project):
    imported = {"draft": True, "source": "import"}
    neighbour = LabelObject(4, SQUARE, RIGHT - disc(68, 70, 11) & disc(88, 70), **imported)
    narrow = LabelObject(3, DISC, disc(68, 70, 11), **imported)
    project.update("2.png", lambda old: old.replacing([narrow]).with_all([neighbour]))
    assert run(f"{COMMAND} --class disc") == 0
    grown = project.read("2.png").find(3).mask
    assert grown.area > narrow.mask.area and not grown.touches(neighbour.mask)


def test_a_second_object_in_one_mask_is_kept_as_a_draft(project, capsys):
    square = project.read(NAMES[3]).find(2).mask
    project.update(NAMES[3], lambda x: x.without([2]))
    second = square & disc(110, 35, 8)
    change(project, NAMES[3], 3, mask=RIGHT | second)
    before = project.read(NAMES[3])
    assert run(COMMAND) == 0 and "(1 piece)" in capsys.readouterr().out
    after = project.read(NAMES[3])
    assert iou(after.find(3).mask, RIGHT) > 0.93 and not after.done
    assert [(item.class_id, item.mask) for item in after.drafts] == [(DISC, second)]
    assert run("undo photos") == 0 and project.read(NAMES[3]) == before


def test_a_second_object_that_touches_the_first_is_kept_as_a_draft(project):
    second = disc(90, 70, 8) - RIGHT
    assert len(components(RIGHT | second)) == 1
    change(project, NAMES[3], 3, mask=RIGHT | second)
    item = project.read(NAMES[3]).find(3)
    refining.write_outlines(project, [Finding(NAMES[3], FindingKind.OUTLINE, item, redrawn=RIGHT)])
    after = project.read(NAMES[3])
    assert after.find(3).mask == RIGHT and not after.done
    assert [iou(draft.mask, second) > 0.9 for draft in after.drafts] == [True]


@given(st.integers(0, 4), st.integers(-1, 12), st.floats(0, 6.3))
def test_a_rim_is_no_dropped_piece_and_an_object_beside_it_is(rim, gap, angle):
    new, old = disc(70, 48), disc(70, 48, 15 + rim)
    second = disc(70 + (23 + gap) * np.cos(angle), 48 + (23 + gap) * np.sin(angle), 8) - new
    assert not refining.dropped_pieces(old, new)
    [piece] = refining.dropped_pieces(old | second, new)
    assert containment(second, piece) > 0.9 and not piece.touches(new)


def test_many_small_objects_in_one_mask_are_kept_as_one_draft():
    new, specks = disc(70, 48), [disc(10 + 12 * index, 10, 2) for index in range(8)]
    together = Mask.union(specks, new.shape)
    assert refining.dropped_pieces(new | together, new) == [together]
    assert not refining.dropped_pieces(new | specks[0], new)


def test_a_scene_that_is_done_gets_no_gap(project, capsys):
    project.class_store.change(lambda classes: classes.flagged(SQUARE, region=True))
    project.save_classes()
    before = labels(project)
    assert run(COMMAND) == 0 and labels(project) == before
    assert "their scene is done (8 objects)" in capsys.readouterr().out


def test_an_unknown_class_is_refused(project, capsys):
    assert run(f"{COMMAND} --class cat") == 2
    assert "the project has 'disc', 'square'" in capsys.readouterr().err
