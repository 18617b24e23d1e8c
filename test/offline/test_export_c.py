"""`attitude-estimate --export-c`, as a user runs it."""

import dataclasses
import os
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from flight_logs import FEATURES, IN_ORBIT, LEAN, STAR, recording_for
from flight_support import STRICT, Export, need, numbers, run
from flights import recorded, saved
from imperfect import NOISE, changed

from attitude_estimation import load_settings
from attitude_estimation.commands import job
from attitude_estimation.commands.cli import main
from attitude_estimation.compiled.layout import SOURCES
from attitude_estimation.offline.export_c import c_text
from attitude_estimation.offline.export_c.design import Design, check_recording
from attitude_estimation.sensors import SENSOR_KINDS
from attitude_estimation.sensors.vector import VectorSensor
from attitude_estimation.support.errors import InputError

QUICK = "CFLAGS=" + " ".join(STRICT)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def exported(settings, *words):
    Path("mission.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    return main([*words, "--config", "mission.yaml", "--export-c"])


def macros(folder="results/mission"):
    text = Path(folder, "flight/settings.h").read_text()
    return {name: int(value) for name, value in re.findall(r"#define (\w+) (\d+)\n", text)}


def files_in(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_make_builds_a_replay_that_prints_the_tuned_filters_csv(tmp_path, capsys):
    need("make", "cc")
    words = saved(tmp_path, *recorded(count=150), **LEAN)
    assert main([*words, "--tune", "--export-c", "--out", "out"]) == 0
    assert re.search(r"flight code: out/flight\n.*RAM of about \d+ kB", capsys.readouterr().out)
    for path in SOURCES.rglob("*.[ch]"):
        assert ("out/flight" / path.relative_to(SOURCES)).read_bytes() == path.read_bytes()
    tuned = load_settings("out/tuned.yaml").sensors["gyro"].angle_walk[0, 0]
    assert repr(float(tuned)) in Path("out/flight/settings.h").read_text()
    run("make", QUICK, cwd="out/flight")
    header, times, found = numbers(run("out/flight/replay", words[0]).stdout)
    *names, expected = numbers(Path("out/mekf.csv").read_text())
    assert [header, times] == names
    np.testing.assert_allclose(found, expected, rtol=0, atol=2.5e-10)
    assert "replay.c" not in run("make", QUICK, cwd="out/flight").stdout
    run("make", QUICK, "REAL=float", "STAMPS=8", cwd="out/flight")
    single = numbers(run("out/flight/replay", words[0]).stdout)[2]
    assert 1e-9 < np.abs(single - expected).max() < 1e-4


def test_with_no_log_it_writes_only_the_code_whose_example_runs(capsys):
    need("make", "cc")
    assert exported(FEATURES["photodiodes"]) == 0
    printed = capsys.readouterr().out
    assert "`learn_errors: false`" in printed
    assert "a day, from 2026-03-20T12:00:00Z to 2026-03-21T12:00:00Z" in printed
    assert os.listdir("results/mission") == ["flight"]  # noqa: PTH208
    assert "not flight-qualified" in Path("results/mission/flight/README.md").read_text()
    run("make", "example", QUICK, cwd="results/mission/flight")
    assert re.match(
        r"attitude: (-?0\.\d+ ){3}-?(1|0\.99)", run("results/mission/flight/example").stdout
    )


def test_a_second_run_keeps_the_users_files():
    flight = Path("results/mission/flight")
    assert exported(FEATURES["photodiodes"], "--set", "orbit.altitude=6e5") == 0
    mine = {"main.c": "mine", "core/mine.h": "too", "replay": "built"}
    for name, text in (mine | {"core/mekf.h": "edited"}).items():
        (flight / name).write_text(text)
    assert exported(FEATURES["lean"]) == 0
    for name, text in (mine | {"core/mekf.h.bak": "edited"}).items():
        assert (flight / name).read_text() == text
    assert [path.name for path in flight.rglob("*.bak")] == ["mekf.h.bak"]
    assert not (flight / "surroundings.csv").exists()
    assert not macros()["AE_HAS_ORBIT"]


def test_a_run_that_fails_late_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    words = saved(tmp_path, *recorded(count=20))
    assert main([*words[1:], "--export-c", "--out", "out"]) == 0
    before = files_in("out")

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(job, "write_results", interrupt)
    assert main([*words, "--export-c", "--out", "out", "--set", "gate=5"]) == 130
    assert main([*words, "--export-c", "--out", "new"]) == 130
    assert files_in("out") == before
    assert not Path("new").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "required: LOG"),
        (["--config", "iss"], "required: LOG"),
        (["--export-c"], "needs --config"),
        (["--export-c", "--config", "iss", "--tune"], "--tune needs a log"),
    ],
)
def test_what_needs_a_log_says_so(words, message, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(words)
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"filter": "ukf"}, "filter ukf: the C core has only the method mekf"),
        ({"filters": {"a": {"method": "mekf"}, "b": {"method": "mekf"}}}, "a, b all have"),
        (
            {"sensors": {"down": {"kind": "gravity", "sigma": 0.1}}},
            "sensors.down: the C core needs a gyro",
        ),
        ({"sensors": changed(NOISE, mag={"kind": "plugged"})}, "sensors.mag.kind"),
        ({"sensors": {f"s{n}": STAR for n in range(13)}}, "there are 13 sensors"),
    ],
)
def test_what_the_c_cannot_serve_is_refused_before_a_log_is_read(
    settings, message, capsys, monkeypatch
):
    plugged = dataclasses.make_dataclass("Plugged", [], bases=(VectorSensor,), frozen=True)
    monkeypatch.setitem(SENSOR_KINDS.ours, "plugged", plugged)
    for logs in ([], ["absent.csv"]):
        assert exported({"sensors": NOISE} | settings, *logs) == 2
        assert message in capsys.readouterr().err
    assert not Path("results").exists()


def test_too_long_a_queue_is_refused(capsys):
    settings = {"sensors": changed(NOISE, sun={"latency": 60, "rate_hz": 1e6})}
    assert exported(settings) == 2
    assert "limit is 100,000; lower it, or lower sensors.sun.rate_hz" in capsys.readouterr().err
    assert not Path("results").exists()
    with pytest.raises(InputError, match=r"sensors\.sun\.latency"):
        check_recording(load_settings(settings), recording_for(FEATURES["lean"]))


def test_a_bags_own_covariances_are_refused():
    recording = recording_for(FEATURES["lean"])
    mag = recording.streams["mag"]
    recording.streams["mag"] = mag._replace(covariances=np.tile(np.eye(3), (len(mag.values), 1, 1)))
    with pytest.raises(InputError, match=r"sensors\.mag\.message_covariance"):
        check_recording(load_settings(FEATURES["lean"]), recording)


def test_the_mekf_among_several_filters_is_exported(capsys):
    filters = {"ukf": {}, "mine": {"method": "mekf", "sensors": ["gyro", "sun"]}}
    assert exported({"sensors": NOISE, "filters": filters}) == 0
    assert "mine has 6 states" in capsys.readouterr().out
    assert macros()["AE_SENSORS"] == 2


def test_the_header_leaves_out_what_the_settings_do_not_need():
    assert exported(FEATURES["gate_off"]) == 0
    found = macros()
    assert [name for name in found if "_HAS_" in name and found[name]] == ["AE_HAS_GYRO_DRIVEN"]
    assert (found["AE_STATES"], found["AE_FILTERS"], found["AE_HEARD_REALS"]) == (6, 1, 0)


def test_the_queue_follows_the_rates_or_the_log_or_says_what_it_assumed(capsys):
    late = {"sensors": changed(NOISE, mag={"latency": 20})}
    assert exported(late) == 0
    assert "assumes 10 Hz for gyro, mag, sun" in capsys.readouterr().out
    assert 600 < macros()["AE_STAMPS"] < 620
    assert exported(late, *(f"--set=sensors.{name}.rate_hz=2" for name in NOISE)) == 0
    assert "assumes" not in capsys.readouterr().out
    assert 120 < macros()["AE_STAMPS"] < 140
    assert 64 < Design(load_settings(late), recording_for(late)).stamps < 75


def test_an_orbit_that_does_not_reach_the_epoch_is_refused(capsys):
    pytest.importorskip("erfa")
    pytest.importorskip("ppigrf")
    beyond = {"epoch": "2031-01-01T00:00:00Z", "environment": {"field": {"kind": "igrf"}}}
    assert exported({"sensors": NOISE, **IN_ORBIT, **beyond}) == 2
    assert "a day of orbit from `epoch`" in capsys.readouterr().err
    assert not Path("results").exists()


def test_numbers_past_a_floats_range_compile(tmp_path):
    need("gcc")
    sensors = changed(NOISE, mag={"sigma": 1e-30}, sun={"sigma": 1e25})
    folder = Export(tmp_path, {"sensors": sensors}).folder
    assert "AE_HUGE(1" in (folder / "settings.h").read_text()
    run("gcc", *STRICT, "-DAE_FLOAT", "-fsyntax-only", "attitude.c", cwd=folder)


def test_numbers_read_back_to_the_last_bit():
    values = [0.1 + 0.2, -0.0, 5e-324, np.float64(1) / 3]
    assert np.array([float(c_text.real(v)) for v in values]).tobytes() == np.array(values).tobytes()
    assert [c_text.real(v) for v in (-np.inf, np.nan)] == ["-INFINITY", "NAN"]
