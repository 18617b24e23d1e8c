"""The library as a user meets it, mistakes and all."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tumbler import tumble

from attitude_estimation import Attitude, Estimator, Input, InputError, Rate, Vector, load_settings
from attitude_estimation.estimator.estimator import PythonEstimator

GYRO = {"kind": "gyro", "noise_density": 1e-4}
SENSORS = {
    "gyro": GYRO,
    "sun": {"kind": "vector", "sigma": 0.01},
    "star": {"kind": "attitude", "sigma": 1e-4},
}


@pytest.mark.parametrize(
    ("sample", "words"),
    [
        (Rate(0.5, "gyro", [0, 0, 0]), "whole number of nanoseconds"),
        (Rate(10**30, "gyro", [0, 0, 0]), "is it in nanoseconds"),
        (Rate(1, "gyr", [0, 0, 0]), "did you mean 'gyro'"),
        (Rate(1, "sun", [0, 0, 0]), "'sun' takes Vector samples, not Rate"),
        (Rate(1, "gyro", [0, 0]), r"shape \(2,\), not \(3,\)"),
        (Rate(1, "gyro", np.zeros((5, 3))), "runs=5"),
        (Rate(1, "gyro", "fast"), "not numbers"),
        (Rate(1, "gyro", [0, 0, 0], [1, 1, 1]), "the covariance of 'gyro'"),
        (Attitude(1, "star", [0, 0, 0]), r"not \(4,\)"),
        (Vector(1, "sun", [0, 0, 1]), "sensors.sun.reference"),
        (Input(1, "torqe", [0, 0, 0]), "did you mean 'torque'"),
        ([Rate(1, "gyro", [0, 0, 0])], r"add\(\*samples\)"),
    ],
)
def test_a_malformed_sample_is_named_and_spoils_nothing(sample, words):
    estimator = Estimator({"sensors": SENSORS})
    with pytest.raises(InputError, match=words):
        estimator.add(Attitude(0, "star", (0, 0, 0, 1)), sample)
    assert estimator.add(Rate(np.int64(2), "gyro", [0, 0, 0])).attitude == pytest.approx(
        [0, 0, 0, 1]
    )


def test_arrays_may_be_used_again_on_either_side():
    flight = tumble(1, 30).run(0)
    careful, careless = (Estimator(flight.settings("mekf")) for _ in range(2))
    buffer = np.empty(3)
    for sample in (sample for tick in flight.ticks for sample in tick):
        buffer[:] = sample.value
        if estimate := careless.add(sample._replace(value=buffer)):
            attitude = estimate.attitude.copy()
            estimate.attitude[:] = estimate.rate[:] = estimate.bias[:] = estimate.covariance[:] = 0
        wanted = careful.add(sample)
    assert (attitude == wanted.attitude).all()


def test_mountings_and_models_turn_samples_into_the_body_and_reference_frames():
    truth, mounting = (
        Rotation.from_rotvec([1, 2, -0.5]),
        Rotation.from_euler("xyz", [10, 80, 30], True),
    )
    vector = {"kind": "vector", "sigma": 1e-9, "mounting_deg": [10, 80, 30]}
    sensors = {name: vector | {"reference": name} for name in ("field", "nadir")}
    settings = load_settings(
        {"sensors": sensors, "orbit": {"altitude": 5e5, "inclination_deg": 50}}
    )
    place, seen = settings.surroundings().at(10**12), (truth * mounting).inv()
    estimate = Estimator(settings).add(
        Vector(10**12, "field", seen.apply(place.field)),
        Vector(10**12, "nadir", seen.apply(-place.position / 7e6)),
    )
    assert (truth.inv() * Rotation.from_quat(estimate.attitude)).magnitude() < 1e-6


@pytest.mark.parametrize(
    ("text", "key", "reason"),
    [
        ("sensors: {star: {kind: attitude, sigma: -1e-4}}", "sensors.star.sigma", "non-negative"),
        ("sensors: {star: {kind: attitude, sigam: 1e-4}}", "sensors.star.sigam", "'sigma'"),
        ("sensors: {star: {kind: atitude, sigma: 1e-4}}", "sensors.star.kind", "'attitude'"),
        ("sensors: {gyro: {kind: gyro, noise_density: 1e-4}}", "filter", "vector or attitude"),
        ("sensors: {time: {kind: attitude, sigma: 1}}", "sensors.time", "its own columns"),
        (
            "sensors: {m: {kind: vector, sigma: 1, reference: field}}",
            "sensors.m.reference",
            "orbit",
        ),
        ("sensors: {m: {kind: compass, sigma: 1}}", "sensors.m", "gravity"),
        ("STAR\nfilter: mefk", "filter", "'mekf'"),
        ("STAR\nspacecraft: {inertia: [1, 1, 3]}", "spacecraft.inertia", "no body"),
        ("STAR\nwithout_gyro: {motion: rigid_body}", "without_gyro", "inertia"),
        ("STAR\nwithout_gyro: {motion: gyro}", "without_gyro.motion", "rigid_body or singer"),
    ],
)
def test_bad_settings_get_file_key_and_reason(text, key, reason, tmp_path):
    path = tmp_path / "mine.yaml"
    path.write_text(text.replace("STAR", "sensors: {star: {kind: attitude, sigma: 1e-4}}"))
    with pytest.raises(InputError) as error:
        Estimator(path)
    assert all(part in str(error.value) for part in ("mine.yaml", key, reason))


@pytest.mark.parametrize("kind", [Estimator, PythonEstimator])
def test_a_reset_inside_on_final_gives_out_each_stamp_once(kind):
    estimator, finals = kind({"sensors": {"star": {"kind": "attitude", "sigma": 1e-4}}}), []

    def take(estimate):
        finals.append(estimate.stamp_ns)
        estimator.reset()

    estimator.on_final(take)
    stamps = [step * 10**8 for step in range(50)]
    estimates = [estimator.add(Attitude(stamp_ns, "star", [0, 0, 0, 1])) for stamp_ns in stamps]
    estimator.reset()
    assert finals == stamps
    assert any(estimate is None for estimate in estimates)
