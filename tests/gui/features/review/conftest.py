import pytest

from tests.gui.features.review.drafts import DISC_MASK, SQUARE_MASK, put


@pytest.fixture
def drafted(folder):
    """Drafts in the first photo and in the last, which has the most uncertain one."""
    put(folder, "a.png", ("disc", DISC_MASK, 0.9), ("square", SQUARE_MASK, 0.6))
    put(folder, "c.png", ("disc", DISC_MASK, 0.8), ("square", SQUARE_MASK, 0.3))
    return folder


@pytest.fixture
def reviewer(user, drafted):
    user.open(drafted)
    return user
