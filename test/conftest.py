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

RECORDED_SETS = ("bags", "basilisk", "broad", "iss", "suchai3")

pytest_plugins = ["table_support"]  # for its fixture


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """The public recordings, which are no part of the repository, in a folder named `data`."""
    if not all((RECORDINGS / name).is_dir() for name in RECORDED_SETS):
        pytest.skip(f"the public recordings are not all in {RECORDINGS}; see docs/recordings.md")
    link = tmp_path_factory.mktemp("recordings") / "data"
    link.symlink_to(RECORDINGS)
    return link
