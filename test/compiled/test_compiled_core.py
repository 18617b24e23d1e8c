"""The C core against the Python that defines it, on random settings and streams with faults."""

import copy
import os
import shutil
import subprocess
import sys
import sysconfig
import threading
import weakref
from pathlib import Path

import exercise_core
import imperfect
import numpy as np
import pytest
from both_cores import (
    assert_near,
    assert_same_stream,
    while_stable,
)
from exercise_core import with_wild_numbers
from fault_cases import Scene, generate
from folders import ROOT
from numpy.testing import assert_allclose, assert_array_equal
from random_streams import ORBIT, case
from tumbler import tumble

from attitude_estimation import Estimator, InputError, Rate, Vector, estimate_log, load_settings
from attitude_estimation.environment.surroundings import Surroundings
from attitude_estimation.estimator import estimator as estimator_module
from attitude_estimation.offline.replay import replay
from attitude_estimation.offline.smoothing.smooth import smooth
from attitude_estimation.offline.tuning.likelihood import likelihood


@pytest.mark.parametrize(
    "seed", [*range(50), *(pytest.param(n, marks=pytest.mark.slow) for n in range(50, 300))]
)
def test_each_estimate_is_the_same(seed):
    drawn = case(seed)
    calls = list(while_stable(drawn))
    assert len(calls) > len(drawn.calls) / 3
    assert_same_stream(drawn.settings, calls)


@pytest.mark.parametrize("names", ["gyro mag sun star", "gyro spare mag sun"])
def test_the_monitor_gives_the_same_verdicts(names):
    flight, _, _ = generate(Scene(tuple(names.split()), 1, 0.03, 7), runs=4)
    said = [assert_same_stream({"sensors": flight.sensors}, flight.run(n).ticks) for n in range(4)]
    assert any("disagrees" in text for texts in said for text in texts)


def test_undeclared_errors_are_learnt_alike():
    flight = imperfect.fly(seconds=250, runs=1)
    calls = ([*flight.samples(row, 0)] for row in range(250))
    assert any(
        "do not declare" in t for t in assert_same_stream({"sensors": imperfect.NOISE}, calls)
    )


def test_a_misfit_that_no_usual_error_cures_is_named_alike():
    flight = imperfect.fly(imperfect.NOISE, "slow", seconds=500, runs=1)
    flight.values["mag"] += 4e-7 * np.sin(np.arange(501)[:, None, None] / [15, 22.5, 30])
    calls = ([*flight.samples(row, 0)] for row in range(500))
    assert any(
        "keeps missing" in t for t in assert_same_stream({"sensors": imperfect.NOISE}, calls)
    )


def test_a_clock_that_leaps_is_taken_back_alike():
    flight = tumble(1, count=100).run(0)
    flight.ticks[40][1] = flight.ticks[40][1]._replace(stamp_ns=900 * 10**9)
    later = [
        [s._replace(stamp_ns=s.stamp_ns + 60 * 10**9 * (s.source == "sun")) for s in t]
        for t in flight.ticks[70:]
    ]
    said = assert_same_stream({"sensors": flight.sensors}, flight.ticks[:70] + later)
    assert any("clock" in text for text in said)


def test_samples_still_on_their_way_at_a_restart_are_counted_late():
    flight, stamps = tumble(1, count=40).run(0), np.r_[:20, 50_000:50_020] / 10
    sensors = flight.sensors | {
        "sun": flight.sensors["sun"] | {"latency": 0.25, "reference": [1, 0, 0]}
    }
    log = {name: [flight.value(name, k) for k in range(40)] for name in ("gyro", "sun")}
    found = estimate_log(
        {"time": stamps, **log}, {"sensors": {name: sensors[name] for name in log}}
    )
    assert (found.counts["sun"].late, found.counts["gyro"].late) == (3, 0)


def test_smoothing_uses_every_sample_whatever_its_latency():
    flight = tumble(1, count=30).run(0)
    sun = flight.sensors["sun"] | {"latency": 30, "reference": [1, 0, 0]}
    log = {name: [flight.value(name, k) for k in range(30)] for name in ("gyro", "sun")}
    settings = {"sensors": {"gyro": flight.sensors["gyro"], "sun": sun}}
    assert (
        estimate_log({"time": np.arange(30) / 10, **log}, settings, True).counts["sun"].used == 30
    )


def test_a_long_window_keeps_every_late_sample():
    flight = tumble(1, count=400, step=0.01).run(0)
    held = [
        sample for tick in flight.ticks[150:330:20] for sample in tick if sample.source == "sun"
    ]
    calls = [[s for s in tick if not any(s is late for late in held)] for tick in flight.ticks]
    assert_same_stream({"sensors": flight.sensors, "late_window": 3}, [*calls, *zip(held[::-1])])


@pytest.mark.parametrize("source", [3, 8, "undeclared", "batch"])
def test_a_deep_copy_goes_on_as_its_original_would(source):
    runs = 2 if source == "batch" else None
    if isinstance(source, int):
        settings, _, calls, _ = case(source)
    else:
        settings, flight = {"sensors": imperfect.NOISE}, imperfect.fly(seconds=250, runs=2)
        calls = [[*flight.samples(row, slice(None) if runs else 0)] for row in range(250)]
    plain, copied = Estimator(settings, runs=runs), Estimator(settings, runs=runs)
    for count, call in enumerate(calls):
        if count % 23 == 0:
            original, copied = copied, copy.deepcopy(copied)
            original.reset()
        found, expected = copied.add(*call), plain.add(*call)
        assert_array_equal(found and found.covariance, expected and expected.covariance)
    assert copied.estimate.warnings.keys() == plain.estimate.warnings.keys()


def test_an_estimator_frees_its_core_without_the_collector():
    timeline = weakref.ref(Estimator({"sensors": imperfect.NOISE}, runs=3).timeline)
    assert timeline() is None


def both_ways(monkeypatch, work):
    found = work()
    monkeypatch.setattr(estimator_module, "NATIVE", None)
    return found, work()


@pytest.mark.parametrize("seed", range(300, 312))
@pytest.mark.parametrize("run", [replay, smooth])
def test_a_whole_log_gives_the_same_history(run, seed, monkeypatch):
    drawn = case(seed, count=60)
    settings, recording = load_settings(drawn.settings), drawn.recording()
    found, expected = both_ways(monkeypatch, lambda: run(settings, "mekf", recording))
    assert_array_equal(found.stamps_ns, expected.stamps_ns)
    for field in ("counts", "recoveries", "restarts", "broke_ns", "smoothed"):
        assert getattr(found, field) == getattr(expected, field)
    for field in ("warnings", "extras", "errors", "residuals"):
        assert getattr(found, field).keys() == getattr(expected, field).keys()
    if not len(expected.stamps_ns):
        return
    assert_near(
        found.attitude - expected.attitude, 0, expected.attitude_sigma.max(1, keepdims=True)
    )
    assert_near(found.attitude_sigma / expected.attitude_sigma, 1)
    assert_near(found.rate, expected.rate, expected.rate_sigma)
    for text, rows in expected.warnings.items():
        assert_array_equal(found.warnings[text], rows)
    for name, error in expected.errors.items():
        assert_array_equal(found.errors[name].stamps_ns, error.stamps_ns)
        assert_near(found.errors[name].values, error.values, error.sigmas)
        assert_near(found.errors[name].sigmas / error.sigmas, 1)
    for name, residuals in expected.residuals.items():
        assert_array_equal(found.residuals[name].stamps_ns, residuals.stamps_ns)
        assert_near(found.residuals[name].nis, residuals.nis)
        assert found.residuals[name][-3:] == residuals[-3:]


def test_candidate_tunings_are_as_likely(monkeypatch):
    recording = imperfect.fly(imperfect.NOISE, seconds=60, runs=1).recording(0)
    sigmas = ((1.5e-7, 1.6e-7), (4e-7, 4.1e-7))
    groups = [
        [
            load_settings({"sensors": imperfect.changed(imperfect.NOISE, mag={"sigma": s})})
            for s in g
        ]
        for g in sigmas
    ]
    found, expected = both_ways(monkeypatch, lambda: likelihood(groups, "mekf", recording, 50))
    assert_allclose(found.loss, expected.loss, rtol=1e-9)
    assert_allclose(found.information, expected.information, rtol=1e-6)


@pytest.mark.parametrize("seed", range(40, 44))
def test_numbers_of_any_size_are_each_counted(seed):
    estimator, given = with_wild_numbers(case(seed, count=150), seed)
    assert sum(map(sum, estimator.counts.values())) == given


def test_samples_of_any_layout_give_one_estimate():
    flight = tumble(1, count=20).run(0)
    forms = (np.array, list, lambda v: np.repeat(v, 2)[::2], lambda v: v.astype(">f8"))
    estimates = []
    for form in forms:
        estimator = Estimator({"sensors": flight.sensors})
        for tick in flight.ticks:
            estimator.add(
                *(s._replace(value=form(s.value), source=np.str_(s.source)) for s in tick)
            )
        estimates.append(estimator.estimate.attitude)
    assert_array_equal(estimates, [estimates[0]] * len(forms))


def test_a_vector_without_its_reference_is_refused():
    estimator = Estimator({"sensors": imperfect.NOISE})
    estimator.add(Rate(0, "gyro", np.zeros(3)))
    with pytest.raises(InputError, match="'mag' has no reference"):
        estimator.add(Vector(1, "mag", np.ones(3)))


def orbiting(rows):
    sensors = {
        "gyro": imperfect.NOISE["gyro"],
        "mag": imperfect.NOISE["mag"] | {"reference": "field"},
    }
    noise = np.random.default_rng(0).normal(0, 1e-7, (2, rows, 3))
    return {"time": np.arange(rows), "gyro": noise[0], "mag": 2e-5 + noise[1]}, {
        "sensors": sensors,
        **ORBIT,
    }


def test_an_interrupt_inside_the_core_ends_the_log(monkeypatch):
    tabulate, asked = Surroundings._tabulate, []

    def interrupted(self, block):
        asked.append(block)
        if block == 2:
            raise KeyboardInterrupt
        return tabulate(self, block)

    monkeypatch.setattr(Surroundings, "_tabulate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        estimate_log(*orbiting(20_000))
    assert asked[-1] == 2


def test_threads_with_their_own_logs_get_their_own_results():
    logs, results = [orbiting(rows) for rows in (900, 1100, 1300)], {}
    threads = [
        threading.Thread(target=lambda n=n: results.update({n: estimate_log(*logs[n])}))
        for n in range(3)
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    for n, log in enumerate(logs):
        assert_array_equal(results[n].attitude, estimate_log(*log).attitude)


def test_under_the_sanitisers(tmp_path):
    gcc, built = shutil.which("gcc"), tmp_path / "_core.so"
    # The second lets the first pass on the C++ exceptions of other packages.
    runtimes = [
        subprocess.check_output([gcc, f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so.6")
        if gcc
    ]
    if not (runtimes and all(Path(each).is_absolute() for each in runtimes)):
        pytest.skip("needs gcc with its address sanitiser")
    flags = ["-shared", "-fPIC", "-O1", "-fno-strict-aliasing", "-fno-sanitize-recover=all"]
    flags += ["-fsanitize=address,undefined,float-cast-overflow"]
    folders = [f"-I{folder}" for folder in (sysconfig.get_path("include"), np.get_include())]
    source = ROOT / "attitude_estimation/compiled/binding/module.c"
    subprocess.run([gcc, *flags, *folders, source, "-o", built], check=True)
    options = "detect_leaks=0:malloc_context_size=0:quarantine_size_mb=8"
    ran = subprocess.run(
        [sys.executable, exercise_core.__file__, built, tmp_path / "found.npy"],
        env=os.environ | {"LD_PRELOAD": " ".join(runtimes), "ASAN_OPTIONS": options},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stderr[:3000]
    # The other tests hold the usual build equal to the Python on these cases.
    assert_allclose(np.load(tmp_path / "found.npy"), exercise_core.attitudes(), atol=1e-9)
