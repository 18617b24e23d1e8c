import os

import pytest
from folders import RECORDINGS, ROOT
from hypothesis import settings

# Small matrices gain nothing from threads, and the tests already share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

# For the tests that start Python again.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [os.environ.get("PYTHONPATH"), str(ROOT / "test" / "helpers")])
)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

pytest_plugins = ["table_support"]  # for its fixture


@pytest.fixture(scope="session")
def public():
    """Finds a public recording, which is no part of the repository, or skips the test."""

    def find(name):
        if not (path := RECORDINGS / name).exists():
            pytest.skip(f"{path} is absent; see docs/recordings.md")
        return path

    return find


@pytest.fixture(scope="session")
def data(public, tmp_path_factory):
    """The recordings that the release's tests use, in a folder named `data`."""
    (folder := tmp_path_factory.mktemp("recordings") / "data").mkdir()
    for name in ("iss", "suchai3"):
        (folder / name).symlink_to(public(name))
    return folder
