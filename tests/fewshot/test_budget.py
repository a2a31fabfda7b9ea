from hypothesis import given
from hypothesis import strategies as st

from divseg_engine.fewshot.budget import BudgetParameters, site_quotas

BUDGET = BudgetParameters()


def names(prefix, count):
    return [f"{prefix}{number}" for number in range(count)]


@given(st.integers(1, 500), st.integers(0, 40), st.integers(0, 500), st.integers(1, 300))
def test_the_sites_are_bounded_and_do_not_depend_on_the_order(positive, rejecting, empty, classes):
    groups = names("p", positive), names("r", rejecting), names("e", empty)
    quotas = site_quotas(*groups, classes)
    assert quotas == site_quotas(*(group[::-1] for group in groups), classes)
    limit = min(BUDGET.per_class, max(BUDGET.all_classes / classes, BUDGET.min_per_class))
    assert min(quotas.values()) > 0
    assert sum(quotas.values()) <= (1 + BUDGET.negative_share) * limit + 1


def test_two_hundred_photos_all_teach_and_rejections_come_before_empty_photos():
    groups = names("p", 200), names("r", 5), names("e", 300)
    assert {*groups[0], *groups[1]} < site_quotas(*groups).keys()
