"""The drafts of `drafted` have the scores 0.9 and 0.6 in a.png, and 0.8 and 0.3 in c.png."""

from tests.gui.features.review.drafts import DISC_MASK, SQUARE_MASK, current_after, on_disk, put
from tests.gui.labelling import choose


def slide(user, percent):
    box = user.window.panels.object_panel.drafts
    box.slider.setValue(percent)
    user.settle()
    return box


def drawn(user):
    return {mask for mask, _ in user.canvas.scene.objects}


def test_the_threshold_hides_drafts_at_once_and_changes_none(reviewer):
    assert current_after(reviewer, "Down", "Down") == ("a.png", "square")
    box = slide(reviewer, 80)
    assert box.accept_above.text() == "Accept 2 of 4 in all photos"
    assert drawn(reviewer) == {DISC_MASK} and not reviewer.session.selection.ids
    seen = [current_after(reviewer, "Down") for _ in range(4)]
    assert seen == [("a.png", "disc"), ("b.png", None), ("c.png", "disc"), ("a.png", "disc")]
    assert slide(reviewer, 95).place.text() == "2 drafts hidden"
    slide(reviewer, 0)
    assert drawn(reviewer) == {DISC_MASK, SQUARE_MASK} and on_disk(reviewer, "a.png") == (0, 2, 0)


def test_one_step_accepts_all_above_it_and_one_takes_that_back(user, drafted):
    put(drafted, "b.png", ("disc", DISC_MASK, None))
    user.open(drafted)
    box = slide(user, 80)
    user.click(box.accept_above)
    assert on_disk(user, "a.png") == on_disk(user, "c.png") == (1, 1, 0)
    assert on_disk(user, "b.png") == (0, 1, 0) and box.show_rest.isVisible()
    user.press("Ctrl+Z")
    assert on_disk(user, "a.png") == on_disk(user, "c.png") == (0, 2, 0)
    user.command("reject_below")
    assert on_disk(user, "a.png") == on_disk(user, "c.png") == (0, 1, 1)
    assert box.accept_above.text() == "Accept 2 in all photos"


def test_a_change_to_very_many_photos_is_shown_through_a_scan(reviewer, monkeypatch):
    monkeypatch.setattr("divseg_gui.document.label_files.MOST_REFRESHED", 0)
    threshold = reviewer.features.review.threshold
    reviewer.click(slide(reviewer, 80).accept_above)
    assert on_disk(reviewer, "c.png") == (1, 1, 0)
    assert (threshold.above, threshold.below) == (0, 2)
    reviewer.press("Ctrl+Z")
    assert on_disk(reviewer, "c.png") == (0, 2, 0)
    assert (threshold.above, threshold.below) == (2, 2)


def test_the_counts_leave_out_a_photo_that_the_filter_hides_when_it_changes(reviewer, drafted):
    threshold = reviewer.features.review.threshold
    slide(reviewer, 70)
    reviewer.window.panels.photos.search.setText("a.")
    assert (threshold.above, threshold.below) == (1, 1)
    put(drafted, "b.png", ("disc", DISC_MASK, 0.95))
    reviewer.session.overview.refresh("b.png")
    reviewer.settle()
    assert (threshold.above, threshold.below) == (1, 1)
    reviewer.window.panels.photos.search.clear()
    assert (threshold.above, threshold.below) == (3, 2)


def test_it_keeps_to_the_lists_filters(reviewer):
    photos = reviewer.window.panels.photos
    choose(photos.filter.menu(), "With the class", "square")
    photos.search.setText("c.")
    reviewer.wait_until(lambda: reviewer.session.overview.shown == ["c.png"])
    reviewer.press("Ctrl+Shift+A")
    assert (on_disk(reviewer, "a.png"), on_disk(reviewer, "c.png")) == ((0, 2, 0), (1, 1, 0))


def test_a_hidden_class_is_not_counted_accepted_or_returned_to(reviewer):
    panel = reviewer.window.panels.class_panel
    panel.edits.set_flags(reviewer.session.classes.all.named("disc"), hidden=True)
    reviewer.settle()
    assert reviewer.features.review.threshold.above == 2
    reviewer.press("Ctrl+Shift+A")
    assert on_disk(reviewer, "a.png") == on_disk(reviewer, "c.png") == (1, 1, 0)
    assert reviewer.features.review.threshold.shown_in("c.png") == 0


def test_done_accepts_no_draft_that_the_threshold_hides(reviewer):
    slide(reviewer, 80)
    assert current_after(reviewer, "Return", "Shift+D") == ("b.png", None)
    assert on_disk(reviewer, "a.png") == (1, 0, 0)
