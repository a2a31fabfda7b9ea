from tests.gui.features.review.drafts import DISC_MASK, on_disk, put
from tests.gui.scenes import ON_SQUARE


def accept_all(labels):
    return labels.accepting({item.id for item in labels.drafts})


def states(user):
    return [on_disk(user, name) for name in ("a.png", "c.png")]


def test_one_undo_takes_back_all_photos_and_comes_after_later_steps(user, folder):
    for name in ("a.png", "c.png"):
        put(folder, name, ("disc", DISC_MASK, 0.9))
    user.open(folder)
    user.session.batch_edits.do(dict.fromkeys(("a.png", "c.png"), accept_all))
    assert states(user) == [(1, 0, 0)] * 2
    user.drag(ON_SQUARE)
    user.settle()
    user.press("Ctrl+Z")
    assert states(user) == [(1, 0, 0)] * 2 and not user.document.unfinished
    user.press("Ctrl+Z")
    assert states(user) == [(0, 1, 0)] * 2 and not user.document.can_undo
    user.press("Ctrl+Shift+Z")
    assert states(user) == [(1, 0, 0)] * 2


def test_each_undo_takes_back_one_more_edit_also_of_a_photo_that_was_opened_since(user, folder):
    for name in ("a.png", "c.png"):
        put(folder, name, ("disc", DISC_MASK, 0.9))
    user.open(folder)
    for name in ("a.png", "c.png"):
        user.session.batch_edits.do({name: accept_all})
    user.session.navigator.go_to("c.png")
    assert states(user) == [(1, 0, 0)] * 2 and user.document.name == "c.png"
    user.press("Ctrl+Z")
    assert states(user) == [(1, 0, 0), (0, 1, 0)]
    user.press("Ctrl+Z")
    assert states(user) == [(0, 1, 0)] * 2
