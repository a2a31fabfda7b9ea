import pytest

from tests.transfer.foreign import Desk


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)
