"""Tuning with sensors that declare errors of their own."""

import numpy as np
import pytest
from imperfect import NOISE, changed, fly, nees
from imperfect_recordings import CELLS, IN_ORBIT, STAR, recording_of
from scipy import stats

from attitude_estimation import load_settings
from attitude_estimation.estimate import Residual
from attitude_estimation.offline.tuning import likelihood, search
from attitude_estimation.offline.tuning.parameters import parameters_of
from attitude_estimation.offline.tuning.tune import tune


def test_only_what_is_declared_is_tuned():
    def keys(method="mekf", **sensors):
        settings = load_settings({"sensors": changed(**sensors), **IN_ORBIT})
        return {p.key.removeprefix("sensors.") for p in parameters_of(settings, method)}

    usual = keys()
    assert usual == keys(**NOISE | {"mag": {"bias_sigma": 0}})
    assert keys(mag={"bias_walk": 1e-9}) - usual == {"mag.bias_walk"}
    lasting = keys(mag={"bias_time_constant": 50}, gyro={"bias_time_constant": 50}) - usual
    assert lasting == {"mag.bias_time_constant", "mag.bias_sigma", "gyro.bias_time_constant"}
    of_earth = {"sun.albedo_sigma", "sun.albedo_time_constant"}
    assert keys(sun=CELLS) - usual == of_earth
    assert not keys("irp", sun=CELLS) & of_earth


@pytest.mark.parametrize("width", [3, 5])
def test_the_likelihood_of_cells_leaves_out_a_missing_one(width):
    random, residuals, expected = np.random.default_rng(0), [], 0
    for missing in range(width):
        root, present = (
            np.eye(width) + random.normal(0, 0.3, (width, width)),
            np.r_[:width] != missing,
        )
        value, covariance = root @ random.normal(size=width), root @ root.T
        block = covariance[present][:, present]
        nis = nees(value[present], block)
        expected -= stats.multivariate_normal(cov=block).logpdf(value[present])
        residuals.append(Residual(np.where(present, value, np.nan), covariance, None, nis, True))
    rows = Residual(*(np.array(part)[:, None, None] for part in zip(*residuals, strict=True)))
    assert likelihood._judge(rows, width, True).loss.item() == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ({"bias_walk": 5e-8}, {"bias_walk": 2e-9, "consider": ["bias"]}),
        (
            {"bias_time_constant": 10, "bias_sigma": 5e-7},
            {"bias_time_constant": 300, "bias_sigma": 1e-7},
        ),
    ],
    ids=["walk", "gauss_markov"],
)
def test_tuning_finds_how_a_magnetometers_bias_moves(right, wrong, monkeypatch):
    monkeypatch.setattr(search, "_SCATTERED", 24)
    gyro = {"bias_walk": 0, "bias_sigma": 0}
    sensors = changed(NOISE, gyro=gyro, mag={"bias_sigma": 2e-6} | right, sun=None, star=STAR)
    recording = recording_of(fly(sensors, seconds=300, runs=1))
    summary = tune(load_settings({"sensors": changed(sensors, mag=wrong)}), recording).summary
    for key, value in (right | {"sigma": 1.5e-7}).items():
        entry = summary[f"sensors.mag.{key}"]
        assert entry["sigma_factor"] < 1.4
        assert abs(np.log(entry["tuned"] / value)) < 3.7 * np.log(entry["sigma_factor"])
