"""A finding's fix is made only while the mistake is still there."""

from dataclasses import replace

from divseg_engine.project.labels.classes import Classes
from divseg_engine.project.labels.findings import Finding, FindingKind, fixed
from divseg_engine.project.labels.photo_labels import LabelObject, PhotoLabels
from tests.project.labelled import LEFT, MIDDLE, SHAPE, block

CLASSES = Classes().with_new([(1, "thing", None)])


def test_a_duplicate_stays_once_its_original_has_been_cut_off_it():
    original = LabelObject(1, 1, block(LEFT) | block(MIDDLE))
    copy = LabelObject(2, 1, block(MIDDLE))
    labels = PhotoLabels(SHAPE[1], SHAPE[0], "", (original, copy))
    findings = [Finding("a.png", FindingKind.DUPLICATE, copy, original_id=1)]
    assert fixed(findings, CLASSES, labels).objects == (original,)
    corrected = labels.replacing([replace(original, mask=block(LEFT))])
    assert fixed(findings, CLASSES, corrected) == corrected
