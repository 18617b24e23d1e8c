"""The decisions of the live node that need no ROS."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from attitude_estimation import InputError, Vector, load_settings
from attitude_estimation.nodes.pacing import Pacer
from attitude_estimation.nodes.references import References
from attitude_estimation.nodes.wiring import Wiring

SECOND = 10**9


def sample(stamp_ns):
    return Vector(stamp_ns, "sun", np.ones(3))


@given(st.permutations("SSSSSSRRRRRR"))
def test_each_sample_gets_its_own_reference_however_the_two_topics_interleave(order):
    references, released, stamps = References(100), [], {"S": 0, "R": 0}
    for topic in order:
        stamps[topic] = stamp = stamps[topic] + 10
        if topic == "S":
            references.add_sample(sample(stamp))
        else:
            references.add_reference(stamp, np.full(3, stamp**2))
        released += references.release(stamp)
    assert [(s.stamp_ns, s.reference[0]) for s in released] == [
        (n, n**2) for n in range(10, 61, 10)
    ]


def test_a_reference_of_other_stamps_is_interpolated_and_then_held_without_waiting():
    references = References(100)
    references.add_sample(sample(15))
    references.add_reference(10, np.array([1.0, 0, 0]))
    assert references.release(15) == []
    references.add_reference(30, np.array([1.0, 4, 0]))
    assert references.release(30)[0].reference.tolist() == [1, 1, 0]
    references.add_sample(sample(40))
    assert references.release(40)[0].reference.tolist() == [1, 4, 0]


def test_samples_do_not_wait_for_a_reference_past_their_timeout():
    references = References(100)
    references.add_sample(sample(0))
    assert references.release(101) == []  # none ever came
    references.add_reference(0, np.array([0.0, 0, 1]))
    references.add_sample(sample(500))
    assert references.release(600) == []
    assert [each.stamp_ns for each in references.release(601)] == [500]


def test_the_gyro_sets_the_pace_until_it_falls_silent():
    pacer, due = Pacer(["gyro"]), []
    for tenth in range(40):
        if tenth < 10 or tenth >= 30:
            due += pacer.due("gyro", tenth * SECOND // 10)
        due += pacer.due("star", tenth * SECOND // 10 + 1)
    tenths = sorted({stamp * 10 // SECOND for stamp in due})
    assert tenths == [*range(10), *range(19, 40)]
    assert [stamp % 10 for stamp in sorted(set(due))] == [0] * 10 + [1] * 11 + [0] * 10


def test_without_a_gyro_a_stamp_waits_for_the_sensors_that_share_it():
    pacer = Pacer([])
    pacer.due("mag", 1), pacer.due("sun", 1)
    assert 2 not in pacer.due("sun", 2)
    assert pacer.due("mag", 2) == [2]
    assert 3 not in pacer.due("mag", 3)
    assert pacer.due("mag", 4) == [3, 4]  # the Sun has set


def test_sensors_share_a_topic_only_if_one_type_holds_them_all():
    gyro = {"kind": "gyro", "noise_density": 1e-4, "topic": "imu"}
    star = {"kind": "attitude", "sigma": 1e-3, "topic": "imu"}
    shared = Wiring(load_settings({"sensors": {"gyro": gyro, "star": star}}).sensors)
    assert shared.types == {"imu": ["sensor_msgs/msg/Imu"]}
    sensors = load_settings({"sensors": {"star": star, "angles": {**star, "euler": "zyx"}}}).sensors
    with pytest.raises(InputError, match=r"sensors\.angles\.topic"):
        Wiring(sensors)
