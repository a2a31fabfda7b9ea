import pytest

from tests.dataset.exchange.foreign import Desk


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)
