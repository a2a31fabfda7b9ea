import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest_plugins = ["tests.skips", "tests.models.hub"]

if sys.platform != "win32":  # where the offscreen platform has no fonts
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

DATA = Path(os.environ.get("DIVSEG_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public test data. Tests that ask for it skip when it is absent."""
    if not DATA.is_dir():
        pytest.skip("the public test data is absent; name its folder in DIVSEG_TEST_DATA")
    return DATA


@pytest.fixture(scope="session", autouse=True)
def no_feature_cache():
    """Fixtures that outlive a test have no home of their own, and must not use the user's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("DIVSEG_CACHE", raising=False)
        patch.setenv("DIVSEG_CACHE_GB", "0")
        yield


@pytest.fixture(autouse=True)
def user_folders(tmp_path_factory, monkeypatch):
    """Keep each test away from the user's own settings, logs and downloaded model."""
    home = tmp_path_factory.mktemp("home")
    monkeypatch.setenv("DIVSEG_HOME", str(home))
    monkeypatch.delenv("DIVSEG_CACHE_GB", raising=False)
    return home


@pytest.fixture
def desk(tmp_path):
    """A folder of photos, and one beside it for another tool's files."""
    # Imported late, so that other tests do not wait for the importers.
    from tests.transfer.foreign import Desk

    return Desk(tmp_path)
