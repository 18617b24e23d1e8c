"""`attitude-estimate`, as a user runs it."""

import html
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from flights import recorded, saved
from folders import SAMPLES
from scipy.spatial.transform import Rotation

from attitude_estimation.commands.cli import main
from attitude_estimation.filters.ukf import Ukf
from attitude_estimation.reporting import figures
from attitude_estimation.reporting.episodes import in_words
from attitude_estimation.reporting.page import PageSection

OUT = Path("results/flight")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def _no_plots(monkeypatch):
    """They take most of a short run's time."""
    for name in ("draw_states", "draw_residuals"):
        monkeypatch.setattr(figures, name, lambda *_: None)


no_plots = pytest.mark.usefixtures("_no_plots")


def flight(*names, count=100, **settings):
    return saved(Path(), *recorded(*names, count=count), **settings)


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def columns(rows, prefix, ends="xyz"):
    return np.column_stack([rows[prefix + end] for end in ends])


def angles_deg(estimates, log):
    found, true = (
        Rotation.from_quat(columns(*source, "xyzw"))
        for source in ((estimates, "q"), (log, "true_q"))
    )
    return np.degrees((found.inv() * true).magnitude())


def summary(out=OUT):
    return json.loads((out / "summary.json").read_text(), parse_constant=pytest.fail)


def test_a_run_writes_its_estimates_summary_and_an_offline_report(capsys):
    assert main(flight()) == 0
    estimates, log = table(OUT / "mekf.csv"), table("flight.csv")
    assert ",".join(estimates.dtype.names) == (
        "time,qx,qy,qz,qw,wx,wy,wz,sigma_x,sigma_y,sigma_z,bias_x,bias_y,bias_z"
    )
    assert np.array_equal(estimates["time"], log["time"])
    rms = np.sqrt(np.mean(angles_deg(estimates, log) ** 2))
    assert np.degrees(summary()["filters"]["mekf"]["attitude"]["rms"]) == pytest.approx(rms)
    *_, verdict, last = capsys.readouterr().out.splitlines()
    assert verdict.startswith(f"mekf: attitude error {rms:.3f}° RMS")
    assert last == f"report: {OUT / 'report.html'}"

    page = (OUT / "report.html").read_text("utf-8")
    assert re.findall("<h2.*?>(.*)</h2>", page)[:5] == [
        *("Verdict", "Attitude", "Rate", "Gyro bias", "Residuals")
    ]
    assert all(link.startswith(("#", "data:")) for link in re.findall('(?:src|href)="(.{9})', page))
    assert "attitude-estimate flight.csv --config flight.yaml" in page
    assert "noise_density" in page


@no_plots
def test_the_summary_keeps_every_key_of_its_format():
    def keys(data, path=()):
        items = data.items() if isinstance(data, dict) else ()
        return {path}.union(*(keys(value, (*path, key)) for key, value in items))

    main(flight())
    sample = json.loads((SAMPLES / "summary.json").read_text("utf-8"))
    assert summary()["format"] == sample["format"]
    assert keys(sample) <= keys(summary())


def test_a_fault_is_reported_with_its_episodes(capsys):
    sensors, recording = recorded(count=200)
    recording.streams["gyro"].values[[*range(30, 60), *range(150, 200)]] = np.nan
    main(saved(Path(), sensors, recording))
    # It is silent from 0.6 s after its last sample.
    said = "'gyro' is silent (70 rows, from time 3.5 to 5.9, and 15.5 to the end)"
    assert said in capsys.readouterr().out
    assert said in html.unescape((OUT / "report.html").read_text("utf-8"))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([3, 6, 9], "from time 3 to 9"),
        ([3, 4, 8, 98, 99], "from time 3 to 4, 8, and 98 to the end"),
        (range(0, 90, 10), "at time 0, 10, 20, 30, 4 more times, and 80"),
    ],
)
def test_episodes_join_over_two_rows_and_a_long_list_is_cut(rows, words):
    seconds = np.arange(100)
    said = in_words(seconds * 10**9, np.isin(seconds, rows), lambda ns: str(ns // 10**9))
    assert said == words


def test_episodes_give_a_date_only_when_it_changes():
    hours = np.arange(40)
    holds = np.isin(hours, [1, 2, 23, 24, 30])
    said = in_words(hours * 3600 * 10**9, holds, lambda ns: str(np.datetime64(ns, "ns"))[:16])
    assert said == "from time 1970-01-01T01:00 to 02:00, 23:00 to 1970-01-02T00:00, and 06:00"


@no_plots
@pytest.mark.parametrize(
    ("name", "first_row", "seconds", "words"),
    [
        ("mag", 0, 3, "it starts and ends 3.00 s later"),
        ("gyro", 0, -120, "it starts and ends 120 s earlier"),
        ("sun", 60, 5000, "it has 40 samples 4,996 s or more from"),
    ],
)
def test_a_sensor_with_stamps_apart_is_named(name, first_row, seconds, words, capsys):
    sensors, recording = recorded(count=100)
    recording.streams[name].stamps_ns[first_row:] += seconds * 10**9
    stamps = np.unique([stream.stamps_ns for stream in recording.streams.values()])
    main(saved(Path(), sensors, type(recording)(stamps, recording.streams)))
    said = capsys.readouterr().out
    assert f"'{name}' has a clock that is off from the others': {words}" in said
    assert said.count("warning: input: '") == 1


def test_with_no_truth_wrong_settings_point_to_check(capsys):
    sensors, recording = recorded(count=200)
    recording.streams["gyro"].values[:] *= 57.3
    main(saved(Path(), sensors, type(recording)(recording.stamps_ns, recording.streams)))
    assert "--check" in capsys.readouterr().out
    assert summary()["filters"]["mekf"]["attitude"] is None
    assert "NIS" in (OUT / "report.html").read_text("utf-8")


@no_plots
def test_a_diverged_filter_is_timed_and_the_others_go_on(monkeypatch, capsys):
    def predict(self, state, interval, sound=Ukf.predict):
        state = sound(self, state, interval)
        return state._replace(states=state.states * np.inf) if interval.end_ns >= 5e9 else state

    monkeypatch.setattr(Ukf, "predict", predict)
    assert main([*flight(recovery=False), "--filters", "ukf,mekf", "--smooth"]) == 1
    assert re.search(r"diverged: ukf, smoothed: at time 5(\.1)?\n", capsys.readouterr().out)
    assert summary()["rankings"]["error"] == ["mekf"]
    assert angles_deg(table(OUT / "mekf.csv"), table("flight.csv")).max() < 0.5


def test_a_log_that_tells_no_attitude_fails_plainly(capsys):
    sensors, recording = recorded("gyro", "sun", count=20)
    recording.streams["sun"].values[:] = 0
    assert main([*saved(Path(), sensors, recording), "--smooth"]) == 1
    assert "no estimate" in capsys.readouterr().out


def test_a_single_row_is_enough():
    words = flight()
    Path("flight.csv").write_text("".join(Path("flight.csv").read_text().splitlines(True)[:2]))
    assert main([*words, "--smooth"]) == 0
    assert summary()["filters"]["mekf"]["rows"] == 1


@no_plots
def test_smoothing_says_which_filters_it_cannot_serve(capsys):
    assert main([*flight(), "--filters", "mekf,triad", "--smooth"]) == 0
    assert "triad: not smoothed" in capsys.readouterr().out
    assert [entry["smoothed"] for entry in summary()["filters"].values()] == [True, False]


@no_plots
def test_the_tuned_file_repeats_the_run():
    words = flight(count=60, filters=["mekf", "irp"])
    assert main([*words, "--tune", "--set", "sensors.sun.sigma=1"]) == 0
    assert yaml.safe_load((OUT / "tuned.yaml").read_text())["sensors"]["sun"]["sigma"] < 0.02
    first = {name: (OUT / name).read_text() for name in ("mekf.csv", "irp.csv")}
    assert main(["flight.csv", "--config", str(OUT / "tuned.yaml")]) == 0
    assert first == {name: (OUT / name).read_text() for name in first}


@no_plots
def test_a_mistake_fails_the_check_and_is_not_tuned_away(capsys):
    sensors, recording = recorded(count=300)
    assert main([*saved(Path(), sensors, recording), "--check", "--calibrate"]) == 0
    assert (summary()["findings"], (OUT / "calibrated.yaml").exists()) == ([], True)
    recording.streams["gyro"].values[:] *= 180 / np.pi
    assert main([*saved(Path(), sensors, recording), "--check", "--tune"]) == 1
    assert re.search("^rate-unit", capsys.readouterr().out, re.MULTILINE)
    assert [finding["code"] for finding in summary()["findings"]] == ["rate-unit"]
    assert not (OUT / "tuned.yaml").exists()


@no_plots
def test_without_settings_some_are_proposed_and_used(capsys):
    flight()
    assert main(["flight.csv"]) == 0
    assert "guesses" in capsys.readouterr().out
    first = (OUT / "mekf.csv").read_text()
    assert main(["flight.csv", "--config", str(OUT / "proposed.yaml")]) == 0
    assert (OUT / "mekf.csv").read_text() == first


@no_plots
def test_exports_are_written_beside_the_rest():
    pytest.importorskip("rosbags")
    assert main([*flight(epoch="2026-03-02T08:00:00Z"), "--aem", "--mcap"]) == 0
    assert "2026-03-02T08:00:09.9" in (OUT / "mekf.aem").read_text()
    assert (OUT / "mekf.mcap").read_bytes().startswith(b"\x89MCAP")


@pytest.mark.parametrize("value", [0, np.nan])
def test_a_log_scale_with_nothing_to_show_is_still_drawn(value):
    section = PageSection("errors")
    with section.figure("Errors.") as (panel,):
        panel.plot([0, 1], [value, value])
        panel.set_yscale("log")
    assert panel.get_yscale() == "linear"
    assert section.blocks[0]["png"]


@no_plots
def test_a_files_name_stays_text_in_the_report():
    name = "<b>$x$ & 'y'.csv"
    words = flight()
    Path("flight.csv").rename(name)
    assert main([name, *words[1:], "--out", str(OUT)]) == 0
    page = (OUT / "report.html").read_text("utf-8")
    assert name not in page
    assert name in html.unescape(page)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--filters", "mefk"], "did you mean 'mekf'"),
        (["--set", "sensors.sun.sigma=-1"], "with --set: sensors.sun.sigma"),
        (["--set", "gate"], "KEY=VALUE"),
        (["--config", "is"], "did you mean 'iss'"),
        (["--config", "no/such.yaml"], "no/such.yaml"),
        (["--config", "iss"], "star_qx"),
        (["--out", "flight.csv"], "choose another"),
        (["--aem"], "epoch"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(options, message, capsys):
    assert main([*flight(count=5), *options]) == 2
    assert message in capsys.readouterr().err
    assert sorted(path.name for path in Path().iterdir()) == ["flight.csv", "flight.yaml"]


def test_help_imports_nothing_heavy():
    code = "from attitude_estimation.commands.cli import main; main(['--help'])"
    command = [sys.executable, "-X", "importtime", "-c", code]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--smooth" in done.stdout
    assert not re.search("numpy|scipy|matplotlib|yaml", done.stderr)


@no_plots
def test_the_space_station_is_followed_between_its_fixes(public):
    words = [str(public("iss/yaw_turn.csv")), "--config", "config/logs/iss.yaml", "--out", "iss"]
    log = table(words[0])
    unaided = np.isnan(log["star_qx"])
    assert main(words) == 0
    assert np.median(angles_deg(table("iss/mekf.csv"), log)[unaided]) <= 0.001
    assert main([*words, "--smooth"]) == 0
    assert np.sqrt(np.mean(angles_deg(table("iss/mekf.csv"), log)[unaided] ** 2)) <= 0.0009


@no_plots
@pytest.mark.slow
def test_tuned_irp_beats_differencing_on_the_space_station(public):
    path = public("iss/yaw_turn.csv")
    star = {"kind": "attitude", "sigma": 2e-5, "columns": [f"true_q{end}" for end in "xyzw"]}
    Path("star.yaml").write_text(yaml.safe_dump({"filter": "irp", "sensors": {"star": star}}))
    assert main([str(path), "--config", "star.yaml", "--tune", "--out", "iss"]) == 0
    log = table(path)
    turns = Rotation.from_quat(columns(log, "true_q", "xyzw"))
    seconds = log["time"][5:] - log["time"][:-5]
    differenced = (turns[:-5].inv() * turns[5:]).as_rotvec() / seconds[:, None]
    ours, theirs = (
        np.linalg.norm(rates - columns(log, "gyro_")[5:])
        for rates in (columns(table("iss/irp.csv"), "w")[5:], differenced)
    )
    assert ours < theirs


@no_plots
def test_a_sensor_that_gives_only_zeros_is_named(capsys):
    sensors, recording = recorded("gyro", "mag", "sun", count=30)
    recording.streams["sun"].values[:] = 0
    main(saved(Path(), sensors, recording))
    assert "warning: sun: 0 of its 30 samples could be used" in capsys.readouterr().out


@no_plots
@pytest.mark.parametrize(("other", "trust"), [("pass2.csv", "In part"), ("photo.png", "Yes")])
def test_a_log_that_cannot_be_read_counts_against_a_folder(capsys, other, trust):
    log, *options = flight()
    (folder := Path("passes")).mkdir()
    Path(log).rename(folder / "pass1.csv")
    (folder / other).write_bytes(bytes(range(256)))
    elements = (
        "1 52191U 22033S   23317.5  .0001  0  0 0 9\n2 52191 97.3 40.1 0008 70.1 290.2 15.3\n"
    )
    (folder / "elements.txt").write_text(elements * 20)
    assert main([str(folder), *options]) == 0
    out = capsys.readouterr().out
    assert f"Trust it? {trust}" in out
    assert other in out
    assert "elements.txt" not in out
