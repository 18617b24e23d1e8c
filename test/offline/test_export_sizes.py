"""The memory that an export asks for, against what the C core itself takes."""

import pytest
from random_streams import case

from attitude_estimation import Estimator, load_settings
from attitude_estimation.compiled.model import CORE, model_of
from attitude_estimation.compiled.timeline import CompiledTimeline
from attitude_estimation.offline.export_c.sizes import memory_counts
from attitude_estimation.support.shipped import shipped_files

pytestmark = pytest.mark.skipif(CORE is None, reason="the C core is not built")


def assert_same_counts(source):
    settings = load_settings(source)
    pipeline = Estimator(settings, "mekf").pipeline
    core = CompiledTimeline(pipeline, settings, 0, in_order=True).core
    assert memory_counts(model_of(pipeline, settings, 0)) == core.needs()


def test_on_random_settings():
    for seed in range(100):
        assert_same_counts(case(seed, count=20).settings)


@pytest.mark.parametrize("name", ["ground_imu", "ground_imu_six_axis"])
def test_on_the_ground(name):
    assert_same_counts(shipped_files("config/logs")[name])
