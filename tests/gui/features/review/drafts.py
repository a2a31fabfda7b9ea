"""Putting drafts as another program would, and reading the decisions back."""

from divseg_engine.imaging.masks.mask import Mask
from divseg_engine.project.labels.photo_labels import LabelObject
from divseg_engine.project.project import LabelProject
from tests.gui.scenes import DISC, SQUARE

DISC_MASK, SQUARE_MASK = Mask.from_array(DISC), Mask.from_array(SQUARE)


def put(folder, name, *drafts):
    """Each draft is (class name, mask, score)."""
    project = LabelProject.open(folder)
    ids = project.ensure_classes(kind for kind, _, _ in drafts)
    items = [LabelObject(0, ids[kind], mask, score=score) for kind, mask, score in drafts]
    project.put_drafts(name, "suggest", items)


def on_disk(user, name):
    """How many accepted objects, drafts and rejected drafts the photo's file holds."""
    user.settle()
    labels = LabelProject.open(user.session.folder.project.folder).read(name)
    return (len(labels.accepted), len(labels.drafts), len(labels.rejected)) if labels else (0, 0, 0)


def current_after(user, *keys):
    """The open photo and the current draft's class, once each key has had its effect."""
    for key in keys:
        user.press(key)
        user.wait_until(
            lambda: not (user.session.navigator.loading or user.features.review.is_moving)
        )
    draft = user.session.selection.current_draft
    return user.document.name, draft and user.session.classes.all[draft.class_id].name


def hint(user):
    return user.window.status.hint.text()
