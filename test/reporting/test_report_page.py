"""The report's playback and zoom, as Chromium shows them. SciPy gives the expected motion."""

import io
import re

import numpy as np
import pytest
from browser import chromium
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from scipy.spatial.transform import Rotation

from attitude_estimation import load_settings
from attitude_estimation.environment.sun import sun_direction
from attitude_estimation.estimator.history import History
from attitude_estimation.logs.recording import Recording, Stream, Truth
from attitude_estimation.reporting.motion import draw_motion
from attitude_estimation.reporting.page import Page
from attitude_estimation.reporting.plots import Event, Extremes, Span, TimeAxis
from attitude_estimation.reporting.report import report_page
from attitude_estimation.reporting.results import Results

NS, EPOCH, RADIUS, INCLINATION = 10**9, 1_704_067_200, 7e6, 0.9
ORBIT_RATE = np.sqrt(3.986004418e14 / RADIUS**3)
ORBIT = {"semi_major_axis": RADIUS, "inclination": INCLINATION}
START, SPIN = Rotation.from_rotvec([0.4, -1.1, 0.7]), np.radians([4, -40, 3])
TRUTH_OFF, FIELD = Rotation.from_rotvec(np.radians([0, 3, 4])), np.array([0.6, 0, -0.8])
MARKUP = "</script><img src=x onerror='window.ran=1'><!--<script>{{ 7*7 }}"


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def spinning(seconds):
    return START * Rotation.from_rotvec(np.multiply.outer(seconds, SPIN))


def orbit_frame(seconds):
    """x along the track and z down, on a circle that starts at its ascending node."""
    around = Rotation.from_rotvec(np.multiply.outer(seconds, [0, 0, ORBIT_RATE]))
    at_node = Rotation.from_matrix([[0, 0, -1], [1, 0, 0], [0, -1, 0]])
    return Rotation.from_rotvec([INCLINATION, 0, 0]) * around * at_node


def results_of(seconds, attitude, rate, orbit=None, title="A run"):
    stamps, count = np.round(seconds * NS).astype(np.int64), len(seconds)
    sensors = {
        "gyro": {"kind": "gyro", "noise_density": 1e-4},
        "mag": {"kind": "vector", "sigma": 0.01},
    }
    settings = {"sensors": sensors, "epoch": "2024-01-01T00:00:00Z"}
    truth = Truth((attitude * TRUTH_OFF).as_quat())
    recording = Recording(stamps, {"mag": Stream(stamps, attitude.inv().apply(FIELD))}, truth)
    covariance = np.broadcast_to(np.eye(3) * np.radians(2) ** 2, (count, 3, 3))
    history = History(stamps, attitude.as_quat(), np.zeros((count, 3)) + rate, covariance)
    settings = load_settings(settings | ({"orbit": orbit} if orbit else {}))
    return Results(title, recording, {"mekf": history}, title, title, settings=settings)


def motion_page(results, name="mekf"):
    page = Page(results.title)
    draw_motion(page.section("Attitude"), results, name)
    return page


def shown(tab, page, folder):
    page.write(folder / "report.html")
    tab.open(folder / "report.html")


def readout(tab):
    rows = "[...document.querySelectorAll('#readout tr')]"
    cells = tab.value(f"{rows}.map(row => [...row.cells].map(cell => cell.textContent))")
    return {key: [float(n) for n in re.findall(r"-?[\d.]+", text)] for key, text in cells}


def slide(tab, share):
    slider = "document.getElementById('moment')"
    tab.value(f"{slider}.value = {share}; {slider}.dispatchEvent(new Event('input'))")


def euler(rotation):
    return rotation.as_euler("xyz", degrees=True)


def pixels_of(tab, selector, colour):
    """Where on the screen an element shows a colour, as shares of its width and height."""
    element = f"document.querySelector({selector!r})"
    tab.value(f"{element}.scrollIntoView({{block: 'center'}})")
    tab.settle()
    box = tab.value(f"{element}.getBoundingClientRect().toJSON()")
    picture = imread(io.BytesIO(tab.screenshot()))[..., :3] * 255
    wanted = np.frombuffer(bytes.fromhex(colour[1:]), np.uint8)
    y, x = np.nonzero(np.abs(picture - wanted).max(axis=-1) < 12)
    shares = np.column_stack([(x - box["x"]) / box["width"], (y - box["y"]) / box["height"]])
    return shares[((shares > 0) & (shares < 1)).all(axis=1)]


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """A spinner in orbit, with several turns between rows 30 s apart and a gap at 70%."""
    seconds = np.arange(0, 86_401, 30.0)
    seconds = seconds[np.abs(seconds / 86_400 - 0.7) > 0.02]
    path = tmp_path_factory.mktemp("day") / "report.html"
    report_page(results_of(seconds, spinning(seconds), SPIN, ORBIT)).write(path)
    return path


def test_the_slider_shows_the_attitude_between_rows(tab, day):
    tab.open(day)
    for share in (0, 0.123456, 0.5001, 1):
        slide(tab, share)
        numbers, seconds = readout(tab), share * 86_400
        assert numbers["time from the start"] == pytest.approx([seconds], abs=0.01)
        assert numbers["roll, pitch, yaw"] == pytest.approx(euler(spinning(seconds)), abs=0.1)
        in_orbit = orbit_frame(seconds).inv() * spinning(seconds)
        assert numbers["in the orbit frame"] == pytest.approx(euler(in_orbit), abs=0.1)
        assert (numbers["rate"], numbers["from the truth (dashed)"]) == ([40.3], [5])
        assert numbers["stated 1σ"] == [3.46]
    slide(tab, 0.7)
    assert list(readout(tab)) == ["time from the start"]
    fetched = {each["request"]["url"][:5] for each in tab.heard("Network.requestWillBeSent")}
    assert fetched == {"file:", "data:"}


def test_the_sun_the_earth_and_the_samples_are_drawn_where_they_lie(tab, day):
    tab.open(day)
    slide(tab, 0.004)
    seconds = 0.004 * 86_400
    camera = Rotation.from_euler("ZY", [0.6, -0.4])
    for colour, direction, reach in (
        ("#56B4E9", orbit_frame(seconds).apply([0, 0, 1]), 1),
        ("#E69F00", sun_direction(np.float64(EPOCH)), 1),
        ("#882255", FIELD, 0.82),
        ("#0072B2", spinning(seconds).apply([0, 0, 1]), 0.66),
    ):
        _, right, up = camera.inv().apply(direction) * reach * 172
        pixels = pixels_of(tab, "#playback canvas", colour) * [560, 420]
        assert (np.hypot(*(pixels - [280 + right, 210 - up]).T) < 2.5).sum() > 10, colour


def test_it_plays_pauses_and_turns(tab, day):
    tab.open(day)
    tab.click("#play")
    tab.value("new Promise(done => setTimeout(done, 100))")
    tab.click("#play")
    paused, picture = readout(tab), "document.querySelector('#playback canvas').toDataURL()"
    assert paused["time from the start"][0] > 0
    pictures = {tab.value(picture)}
    tab.drag("#playback canvas", 0.4, 0.6)
    pictures.add(tab.value(picture))
    for name in ("orbit frame", "body"):
        tab.value(f"view.value = {name!r}; view.dispatchEvent(new Event('change'))")
        pictures.add(tab.value(picture))
    assert len(pictures) == 4
    assert readout(tab) == paused


def at_share(time):
    """Of a picture's width, from that of its panels'."""
    return 0.09 + 0.89 * time


def test_zooming_parts_two_peaks_that_the_picture_merges(tab, tmp_path):
    stamps = np.arange(864_001) * NS // 10
    values = np.random.default_rng(0).normal(0, 0.01, len(stamps))
    values[[432_000, 432_300, 100_000]] = 1, 0.5, 1e9
    axis = TimeAxis(0, int(stamps[-1]), [Span("eclipse", 0, 1000 * NS)], [Event("", 2000 * NS)])
    page = Page("Peaks")
    with page.section("Peaks").figure("Peaks.") as (panel,):
        axis.line(panel, stamps, values, color="#FF00FF", linewidth=2)
        panel.set_ylim(-1, 1)
        axis.finish([panel])
    shown(tab, page, tmp_path)
    for _ in range(2):
        tab.drag(".zoomable canvas", at_share(0.47), at_share(0.53))
    note = "document.querySelector('#zoom output').textContent"
    start, end, step = map(float, re.findall(r"\d[\d.]*\d", tab.value(note)))
    assert [start, end] == pytest.approx([12 - 0.0432, 12 + 0.0432], abs=0.002)
    assert step == 4.4

    x, y = pixels_of(tab, ".zoomable", "#FF00FF").T
    seconds, heights = (start + (x - 0.09) / 0.89 * (end - start)) * 3600, y.max() - y
    peaks = [heights[np.abs(seconds - at) < 4.5].max() for at in (43_200, 43_215, 43_230)]
    assert np.array(peaks) / heights.max() == pytest.approx([1, 0.05, 0.5], abs=0.05)
    assert heights.max() > 0.5  # the scale fits what is in view

    tab.click("#later")
    assert float(re.findall(r"\d[\d.]*\d", tab.value(note))[0]) == pytest.approx(12, abs=0.002)
    tab.click(".zoomable canvas", clicks=2)
    assert tab.value(note) == "Drag across a plot to zoom in."


def test_a_click_in_a_plot_moves_the_playback_and_the_slider_covers_the_zoom(tab, day):
    tab.open(day)
    tab.click(".zoomable canvas", at_share(0.25))
    assert readout(tab)["time from the start"] == pytest.approx([21_600], abs=150)
    tab.drag(".zoomable canvas", at_share(0.6), at_share(0.4))
    slide(tab, 1)
    assert readout(tab)["time from the start"] == pytest.approx([0.6 * 86_400], abs=150)
    tab.value("plots.forEach(plot => plot.draw())")  # which fails if any cannot be drawn


def test_a_users_text_stays_text(tab, tmp_path):
    seconds = np.arange(20.0)
    results = results_of(seconds, spinning(seconds), SPIN, title=MARKUP)
    page = motion_page(results)
    page.sections[0].blocks[0]["scene"]["measured"][0]["name"] = MARKUP
    with page.section(MARKUP).figure(MARKUP) as (panel,):
        results.time_axis.line(panel, results.recording.stamps_ns, seconds, label=MARKUP)
        panel.set(ylabel=MARKUP, title=MARKUP)
        results.time_axis.finish([panel])
    shown(tab, page, tmp_path)
    tab.click("#closer")
    assert tab.value("[window.ran, document.scripts.length]") == [None, 2]
    assert tab.value("[document.title, data.plots.at(-1).panels[0].yLabel]") == [MARKUP] * 2
    assert tab.value("measured[0].name") == MARKUP


def test_a_diverged_filter_plays_until_it_broke(tab, tmp_path):
    seconds = np.arange(100.0)
    results = results_of(seconds, spinning(seconds), SPIN, ORBIT)
    history = results.histories["mekf"]
    history.attitude[:5] = history.attitude[60:] = np.nan
    history.rate[50:] = 1e200
    shown(tab, motion_page(results), tmp_path)
    assert readout(tab)["time from the start"] == [5]
    slide(tab, 55 / 99)
    assert readout(tab)["roll, pitch, yaw"] == pytest.approx(euler(spinning(55)), abs=0.1)
    assert "rate" not in readout(tab)
    tab.click("#closer")
    slide(tab, 1)
    assert list(readout(tab)) == ["time from the start"]


def figures_of(page):
    return [block for block in page.sections[0].blocks if block["kind"] == "figure"]


def lines_of(figure):
    shapes = (shape for panel in figure["plot"].panels for shape in panel.shapes)
    return np.column_stack([shape.points.low for shape in shapes if shape.has_detail])


def test_a_spinner_gets_its_axis_and_rate_in_place_of_euler_angles():
    seconds = np.arange(3000.0)
    spin, in_orbit = figures_of(motion_page(results_of(seconds, spinning(seconds), SPIN, ORBIT)))
    axis = START.apply(SPIN) / np.linalg.norm(SPIN)
    expected = np.degrees([np.linalg.norm(SPIN), np.arctan2(axis[1], axis[0]), np.arcsin(axis[2])])
    assert np.abs(lines_of(spin) - expected).max() < 1e-6
    assert "40.3°/s, one revolution in 8.93 s" in spin["text"]
    along_normal_down = orbit_frame(seconds).inv().apply(axis) * [1, -1, 1]
    assert np.abs(lines_of(in_orbit)[:, :3] - np.degrees(np.arccos(along_normal_down))).max() < 0.01


def test_a_body_that_points_down_has_steady_angles_in_the_orbit_frame():
    seconds, offset = np.arange(0, 40_000.0, 7), [5, -10, 179.999]
    tilted = Rotation.from_euler("xyz", offset, degrees=True)
    rate = tilted.inv().apply([0, -ORBIT_RATE, 0])
    page = motion_page(results_of(seconds, orbit_frame(seconds) * tilted, rate, ORBIT))
    in_orbit, in_space = figures_of(page)
    assert "orbit frame" in in_orbit["alt"]
    assert "reference frame" in in_space["alt"]
    assert np.abs(lines_of(in_orbit) - offset).max() < 0.01


def test_a_day_of_many_plots_stays_under_8_mb(tmp_path):
    seconds = np.arange(86_400.0)
    results = results_of(seconds, spinning(seconds), SPIN)
    page, axis, random = motion_page(results), results.time_axis, np.random.default_rng(0)
    with page.section("Noise").figure("Noise.") as (panel,):
        for _ in range(40):
            axis.line(panel, results.recording.stamps_ns, random.random(len(seconds)))
        axis.finish([panel])
    page.write(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 5e6


@given(st.integers(1, 20_000), st.integers(700, 3000), st.integers(0, 2**32))
def test_thinning_for_the_zoom_keeps_each_sample_in_its_bin_and_crosses_no_gap(count, bins, seed):
    random = np.random.default_rng(seed)
    stamps, values = random.integers(1, 10**7, count).cumsum(), random.normal(size=count)
    stamps[(late := random.integers(count)) :] += 10**12
    thinned = Extremes(stamps, values, values).for_zoom(bins)
    rows = np.searchsorted(thinned.stamps_ns, stamps, "right") - 1
    assert ((thinned.low[rows] <= values) & (values <= thinned.high[rows])).all()
    assert stamps[late] in thinned.stamps_ns
    assert len(thinned.stamps_ns) <= 2 * bins
