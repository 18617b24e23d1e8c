"""The exported C: it builds cleanly, gives the library's answers, and survives misuse."""

import re
import subprocess

import cortex_m4
import flight_logs
import numpy as np
import pytest
import yaml
from flight_logs import FEATURES, IN_ORBIT, LEAN, STAR, recording_for
from flight_support import HARNESS, SANITISED, STRICT, Export, angles, need, numbers, run
from folders import ROOT
from imperfect import DECLARED, NOISE, PERIOD_S, changed, fly

from attitude_estimation import load_settings
from attitude_estimation.offline.export_c.design import Design
from attitude_estimation.offline.export_c.memory import bytes_needed

PRECISIONS = ("-DAE_DOUBLE", "-DAE_FLOAT")
MATH = "sqrt|sin|cos|sincos|tan|asin|acos|atan2|exp|expm1|log|log1p|pow|floor|ceil|fabs|erfc?"


def quick_only(quick, *others):
    """A build takes seconds, so most are left to `make test-all`."""
    return [quick, *(pytest.param(o, marks=pytest.mark.slow) for o in others if o != quick)]


CHECKS = pytest.mark.parametrize("checks", quick_only([], SANITISED), ids=["plain", "sanitised"])


@pytest.mark.parametrize("name", quick_only("photodiodes", *FEATURES))
def test_each_feature_builds_alone_and_gives_the_librarys_answers(name, tmp_path):
    export = Export(tmp_path, FEATURES[name], recording_for(FEATURES[name])).build()
    done = export.replay()
    export.assert_agrees(done.stdout)
    assert done.stderr == ""


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("name", FEATURES)
def test_it_compiles_without_a_warning(name, compiler, tmp_path):
    need(compiler)
    settings = FEATURES[name]
    export = Export(tmp_path, settings, recording_for(settings))
    files = ["attitude.c", *["example.c", "replay.c"] * (name == "rigid_body")]
    for precision in PRECISIONS:
        run(compiler, *STRICT, precision, "-fsyntax-only", *files, cwd=export.folder)


@pytest.mark.slow
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("name", FEATURES)
def test_the_optimiser_finds_no_warning_and_changes_no_answer(name, compiler, tmp_path):
    export = Export(tmp_path, FEATURES[name], recording_for(FEATURES[name]))
    export.build("-O2", "-DAE_FLOAT", compiler=compiler).replay()
    export.assert_agrees(export.build("-O2", compiler=compiler).replay().stdout)


def test_the_object_has_no_variable_no_recursion_and_needs_only_math(tmp_path):
    need("gcc", "nm")
    sensors = changed(FEATURES["photodiodes"]["sensors"], star=STAR, spare=NOISE["gyro"])
    settings = FEATURES["photodiodes"] | {"sensors": sensors}
    folder = Export(tmp_path, settings, recording_for(settings)).folder
    plain = ["-fno-pie", "-fno-stack-protector", "-fcallgraph-info=su"]
    run("gcc", *STRICT, *plain, "-c", "attitude.c", cwd=folder)
    symbols = [line.split()[-2:] for line in run("nm", folder / "attitude.o").stdout.splitlines()]
    needed = [name for kind, name in symbols if kind == "U"]
    assert [n for n in needed if not re.fullmatch(f"({MATH})f?|mem(cpy|set|move)", n)] == []
    assert {kind for kind, _ in symbols} <= set("UTtr")
    assert all(name.startswith("ae_") for kind, name in symbols if kind == "T")
    assert 1000 < cortex_m4.deepest_stack(folder / "attitude.ci") < 100_000


def test_the_iss_log_replays(public, tmp_path):
    export = Export(tmp_path, ROOT / "config/logs/iss.yaml", public("iss/yaw_turn.csv"))
    export.assert_agrees(export.build().replay().stdout)


@CHECKS
def test_a_faulty_log_with_error_blocks_replays(checks, tmp_path):
    export = Export(tmp_path, *flight_logs.faulty()).build(*checks)
    warnings = " ".join(export.assert_agrees(export.replay().stdout).warnings)
    assert all(word in warnings for word in ("disagrees", "stuck", "without", "scale_sigma")), (
        warnings
    )


def test_latencies_unshared_stamps_and_gaps_replay_and_a_short_queue_is_reported(tmp_path):
    export = Export(tmp_path, *flight_logs.staggered()).build()
    done = export.replay()
    export.assert_agrees(done.stdout)
    assert done.stderr == ""
    crowded = export.build("-DAE_STAMPS=4").replay()
    assert "make STAMPS=" in crowded.stderr
    assert "'star' were not taken" in crowded.stderr
    assert np.isfinite(numbers(crowded.stdout)[2]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario", sorted((ROOT / "config/scenarios").iterdir()), ids=lambda p: p.stem
)
def test_a_shipped_scenarios_log_replays(scenario, tmp_path):
    from attitude_sim.commands.cli import main

    main(["run", str(scenario), "--duration", "200", "--out", str(tmp_path)])
    settings = yaml.safe_load((tmp_path / "estimator.yaml").read_text()) | {"filter": "mekf"}
    export = Export(tmp_path, settings, tmp_path / "log.csv").build(*SANITISED)
    done = export.replay()
    export.assert_agrees(done.stdout)
    assert done.stderr == ""


FINE = {
    "gyro": {"kind": "gyro", "noise_density": 3e-7, "bias_walk": 3e-10, "bias_sigma": 5e-6},
    "star": STAR | {"sigma": 5e-6},
}


@pytest.mark.parametrize(
    ("sensors", "motion", "start_s", "orbits"),
    [
        pytest.param(DECLARED, "slow", 2400, 0.35, id="from eclipse"),
        *(
            pytest.param(*case, 10, id=name, marks=pytest.mark.slow)
            for name, case in {
                "six states": (NOISE, "tumbling", 0),
                "declared errors": (DECLARED, "tumbling", 0),
                "declared errors, from eclipse": (DECLARED, "slow", 2400),
                "declared errors, Earth-pointing": (DECLARED, "earth_pointing", 0),
                "a tracker of one arcsecond": (FINE, "earth_pointing", 0),
            }.items()
        ),
    ],
)
def test_float_is_as_good_as_double_and_stays_positive(sensors, motion, start_s, orbits, tmp_path):
    flight = fly(sensors, motion, round(orbits * PERIOD_S), runs=1, start_s=start_s)
    assert not start_s or np.isnan(flight.references["sun"][0]).all()
    export = Export(tmp_path, {"sensors": sensors}, flight.recording(0))
    export.build("-DAE_FLOAT", "-O1" if orbits > 1 else "-O0", main=HARNESS / "probe.c")
    both = numbers(export.replay().stdout)[2][:, :4], export.library()[0].attitude
    errors = np.array([angles(each, flight.attitudes[-len(each) :, 0]) for each in both])
    for rows in (errors, errors[:, -errors.shape[1] // 5 :]):
        single, double = np.sqrt(np.mean(rows**2, axis=1))
        assert single == pytest.approx(double, rel=0.05)


@CHECKS
def test_the_interface_refuses_misuse(checks, tmp_path):
    mag = {"sigma": 1e-3, "bias_sigma": 0.01, "coupling_sigma": {"temperature": 1e-4}}
    sensors = changed(NOISE, sun=None, mag=mag, star=STAR | {"latency": 1})
    settings = {"sensors": sensors, **IN_ORBIT, **LEAN}
    export = Export(tmp_path, settings, recording_for(settings))
    export.build(*checks, main=HARNESS / "interface.c", name="interface")
    run(export.folder / "interface")
    for option, word in (("-ffast-math", "NaN stands"), ("-DAE_STAMPS=3", "at least 4")):
        assert word in run("gcc", option, "-E", "attitude.c", cwd=export.folder, status=1).stderr


@pytest.mark.parametrize("precision", quick_only(*PRECISIONS))
def test_a_place_is_the_librarys(precision, tmp_path):
    tolerance = 2e-6 if precision == "-DAE_FLOAT" else 1e-12
    export = Export(tmp_path, FEATURES["gate_off"])
    export.build(precision, main=HARNESS / "places.c", name="places")
    orbit = {"altitude": 9e6, "eccentricity": 0.5, "inclination_deg": 140, "ascending_node_deg": 10}
    arounds = [
        load_settings({"sensors": NOISE, **IN_ORBIT} | each).surroundings()
        for each in ({}, {"orbit": orbit})
    ]
    rows = np.vstack([each.at_each(np.arange(200) * 100 * 10**9).row for each in arounds])
    given = np.c_[rows[:, :6], 1.5e11 * rows[:, 9:12], rows[:, 6:9]]
    text = " ".join(map(repr, given.ravel().tolist()))
    done = subprocess.run(export.folder / "places", input=text, capture_output=True, text=True)
    found = np.loadtxt(done.stdout.splitlines())
    found[:, 15:19] *= np.sign(np.sum(found[:, 15:19] * rows[:, 15:19], axis=1))[:, None]
    assert (rows[:, 22] < 0).any()
    for part in np.split(np.arange(23), [3, 6, 9, 12, 15, 19, 22]):
        size = np.abs(rows[:, part]).max()
        np.testing.assert_allclose(found[:, part], rows[:, part], rtol=0, atol=tolerance * size)


@pytest.mark.parametrize("name", quick_only("photodiodes", *FEATURES))
def test_the_ram_that_it_tells_of_is_near_a_cortex_m4s(name, tmp_path):
    need(cortex_m4.TOOLS[0])
    export = Export(tmp_path, FEATURES[name], recording_for(FEATURES[name]))
    design = Design(export.settings, export.recording)
    for precision, size in zip(PRECISIONS, (8, 4), strict=True):
        actual = cortex_m4.ram_bytes(export, precision)["all"]
        assert bytes_needed(design.sizes | design.features, design.stamps, size) == pytest.approx(
            actual, rel=0.1
        )


@pytest.mark.parametrize(
    ("case", "precision"),
    [
        ("lean", "-DAE_DOUBLE"),
        *(
            pytest.param(case, precision, marks=pytest.mark.slow)
            for case in ("photodiodes", "faulty", "staggered")
            for precision in PRECISIONS
        ),
    ],
)
def test_a_cortex_m4f_gives_the_same_answers(case, precision, tmp_path):
    need(*cortex_m4.TOOLS)
    if case in FEATURES:
        export = Export(tmp_path, FEATURES[case], recording_for(FEATURES[case]))
    else:
        export = Export(tmp_path, *getattr(flight_logs, case)())
    cortex_m4.cross_compile(export, "-O0" if case == "lean" else "-Os", precision)
    done = cortex_m4.emulate(export)
    assert 0 < done.stack < cortex_m4.deepest_stack(export.folder / "attitude.ci") + 2000
    if precision == "-DAE_DOUBLE":
        export.assert_agrees(done.printed)
        return
    history = export.library()[0]
    apart = angles(numbers(done.printed)[2][:, :4], history.attitude)
    sigmas = apart / np.linalg.norm(history.attitude_sigma, axis=1)
    assert np.quantile(sigmas, 0.99) < 0.1
    assert sigmas.max() < 1  # rounding may move one of the monitor's decisions by a stamp
