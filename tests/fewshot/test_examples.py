import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from divseg_engine import Cancelled, CancelToken, Examples, InputError, Segmenter
from divseg_engine.fewshot import examples as examples_module
from tests.fewshot.dishes import BLUE, RED, SHAPE, dab, disc, dish, match
from tests.measures import iou


@pytest.fixture(scope="module")
def red_discs():
    examples = Examples()
    for seed, places in enumerate([((30, 30), (100, 80)), ((130, 30), (50, 90))]):
        masks = [disc(*place) for place in places]
        examples.add(dish((RED, masks), (BLUE, [disc(85, 35)]), seed=seed), masks)
    return examples


def found_in(photo, examples, model="basic", **more):
    return [one.mask for one in Segmenter(photo, model).find(examples, **more)]


@pytest.mark.parametrize("model", ["basic", "superpixel"])
def test_the_class_is_found_and_other_things_are_not(red_discs, model):
    masks = [disc(25, 90), disc(80, 25), disc(130, 70)]
    photo = dish((RED, masks), (BLUE, [disc(75, 80)]), seed=5)
    assert match(found_in(photo, red_discs, model), masks)


def test_a_photo_without_the_class_gets_nothing(red_discs):
    assert found_in(dish((BLUE, [disc(75, 80)])), red_discs) == []


def test_drafts_do_not_depend_on_the_number_of_threads(red_discs, monkeypatch):
    masks = [disc(25, 90), disc(45, 80), disc(80, 25), disc(130, 70), disc(130, 20, 7)]
    answers = []
    for threads in "1", "4":
        monkeypatch.setenv("DIVSEG_THREADS", threads)
        found = Segmenter(dish((RED, masks)), "basic").find(red_discs)
        answers.append([(one.runs, one.score) for one in found])
    assert len(answers[0]) > 2 and answers[0] == answers[1]


def test_a_photo_with_more_objects_than_any_example_gets_them_all(red_discs):
    masks = [disc(x, y) for x in (25, 62, 99, 136) for y in (30, 85)]
    assert match(found_in(dish((RED, masks)), red_discs), masks)


def test_a_dark_field_class_is_not_sought_in_a_bright_field():
    def photo(ground, mask):
        return np.where(mask[..., None], dish((RED, [mask])), ground).astype(np.uint8)

    examples, mask = Examples(), disc(100, 50)
    examples.add(photo(2, disc(40, 60)), [disc(40, 60)])
    assert match(found_in(photo(6, mask), examples), [mask])
    assert found_in(photo(230, mask), examples) == []


def test_what_is_taken_is_not_found_again(red_discs):
    masks = [disc(25, 90), disc(80, 25)]
    assert match(found_in(dish((RED, masks)), red_discs, taken=masks[:1]), masks[1:])


@settings(max_examples=8)
@given(st.lists(st.tuples(st.integers(0, 159), st.integers(0, 119)), min_size=1, max_size=6))
def test_drafts_come_best_first_and_never_overlap(red_discs, places):
    masks = [disc(*place) for place in places]
    found = Segmenter(dish((RED, masks)), "basic").find(red_discs)
    scores = [one.score for one in found]
    assert scores == sorted(scores, reverse=True) and all(0 <= score <= 1 for score in scores)
    assert np.max(sum(one.mask.astype(int) for one in found)) <= 1
    assert all(np.any(masks, axis=0)[one.mask].mean() > 0.7 for one in found)


def test_touching_objects_come_apart():
    def chain(y):
        return [disc(x, y) & ~disc(x + 21, y, 10) for x in (40, 61, 82, 103)]

    examples = Examples()
    for y in (30, 80):
        examples.add(dish((RED, chain(y)), seed=y), chain(y))
    assert match(found_in(dish((RED, chain(55))), examples), chain(55), least=0.6)


@pytest.mark.parametrize("radius", [9, 26])
def test_the_first_proposal_has_the_extent_of_the_examples(radius):
    def egg(x, y):
        return dish(((230, 225, 210), [disc(x, y, 26)]), ((235, 180, 40), [disc(x, y, 9)]), seed=x)

    examples = Examples()
    for place in (40, 40), (110, 70):
        examples.add(egg(*place), [disc(*place, radius)])
    proposals = Segmenter(egg(80, 60), "basic").propose(dab(80, 60), like=examples)
    assert iou(proposals.masks[proposals.default], disc(80, 60, radius)) > 0.85


def test_strokes_win_over_examples(red_discs):
    photo = dish((RED, [disc(40, 60)]), (BLUE, [disc(110, 60, 25)]))
    segmenter = Segmenter(photo, "basic")
    proposals = segmenter.propose(dab(110, 60), like=red_discs)
    assert iou(proposals.masks[proposals.default], disc(110, 60, 25)) > 0.85
    scribbles = dab(46, 60, 2, onto=dab(34, 60))
    for previous in None, disc(40, 60):
        for mask in segmenter.propose(scribbles, previous=previous, like=red_discs).masks:
            assert mask[scribbles == 1].all() and not mask[scribbles == 2].any()


def test_a_box_holds_with_examples(red_discs):
    segmenter = Segmenter(dish((RED, [disc(40, 60), disc(110, 60)])), "basic")
    proposals = segmenter.propose(box=(27, 47, 54, 74), like=red_discs)
    assert iou(proposals.masks[proposals.default], disc(40, 60)) > 0.85


def test_examples_with_no_object_change_nothing():
    photo, examples = dish((RED, [disc(40, 60)])), Examples()
    examples.add(photo, [np.zeros(SHAPE, bool)])
    segmenter = Segmenter(photo, "basic")
    assert len(examples) == 0 and segmenter.find(examples) == []
    with_examples, plain = (segmenter.propose(dab(40, 60), like=like) for like in (examples, None))
    assert np.array_equal(with_examples.levels, plain.levels)


@pytest.mark.parametrize("mask", [np.ones(SHAPE, bool), disc(0, 0, 1), np.indices(SHAPE)[0] == 7])
def test_odd_examples_give_valid_answers(mask):
    photo, examples = dish((RED, [mask])), Examples()
    examples.add(photo, [mask])
    for other in photo, photo[:3, :2].copy():
        segmenter = Segmenter(other, "basic")
        assert all(0 <= one.score <= 1 and one.mask.any() for one in segmenter.find(examples))
        scribbles = np.zeros(other.shape[:2], np.uint8)
        scribbles[0, 0] = 1
        assert segmenter.propose(scribbles, like=examples).masks[0][0, 0]


def test_a_pickled_copy_finds_the_same(red_discs):
    photo = dish((RED, [disc(40, 60)]))
    copy = pickle.loads(pickle.dumps(red_discs))
    assert len(found := found_in(photo, copy)) == 1
    assert np.array_equal(found, found_in(photo, red_discs))


@pytest.mark.parametrize(
    ("masks", "cause"), [(disc(9, 9), "a list"), ([np.ones((3, 3), bool)], "shape"), (7, "a list")]
)
def test_bad_masks_are_refused_and_add_nothing(masks, cause):
    examples = Examples()
    with pytest.raises(InputError, match=cause):
        examples.add(dish(), masks)
    assert len(examples) == 0


def test_a_list_is_refused_as_examples():
    with pytest.raises(InputError, match="must be an Examples, not list"):
        Segmenter(dish(), "basic").find([disc(9, 9)])


def test_cancelled_learning_can_be_resumed():
    photo, examples, token = dish((RED, [disc(40, 60)])), Examples(), CancelToken()
    examples.add(photo, [disc(40, 60)])
    token.cancel()
    with pytest.raises(Cancelled):
        found_in(photo, examples, cancel=token)
    assert match(found_in(photo, examples), [disc(40, 60)])


def test_the_first_of_many_photos_still_teaches():
    examples = Examples()
    examples.add(dish((BLUE, [disc(40, 60)])), [disc(40, 60)])
    for seed in range(12):
        examples.add(dish((RED, [mask := disc(30 + 8 * seed, 50)]), seed=seed), [mask])
    assert match(found_in(dish((BLUE, [disc(100, 40)]), seed=99), examples), [disc(100, 40)])


def test_older_photos_are_compressed_and_still_teach(monkeypatch):
    monkeypatch.setattr(
        examples_module, "_PARAMS", examples_module.ExampleParameters(exact_bytes=0)
    )
    photo, examples = dish((RED, [disc(40, 60)])), Examples()
    examples.add(photo, [disc(40, 60)])
    assert len(pickle.dumps(examples)) < photo.nbytes / 3
    assert match(
        found_in(dish((RED, [disc(99, 40)]), (BLUE, [disc(30, 80)])), examples), [disc(99, 40)]
    )
