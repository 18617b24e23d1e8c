"""The programs and the plug-in of the release's docs, whose fences are kept in programs/."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from release_support import HERE, SENSORS, STORED, command, error_deg, summary_of, tumble, write_log

FENCE = re.compile(r"(?:<!-- file: (\S+) -->\n)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def fences_of(page):
    return FENCE.findall((HERE / "programs" / f"{page}.txt").read_text("utf-8"))


def save(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, "utf-8")


def follow(page):
    """Saves the page's files and runs its other fences. Gives the variables that Python left."""
    variables = {}
    for name, language, text in fences_of(page):
        if name:
            save(name, text)
        elif language == "python":
            exec(text, variables)
        else:
            for line in text.replace("\\\n", " ").splitlines():
                assert command(line) == 0, line
    return variables


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    (tmp_path / "user").mkdir()
    monkeypatch.chdir(tmp_path / "user")


@pytest.fixture
def _recordings(data, tmp_path):
    (tmp_path / "shared").symlink_to(data.parent)
    shutil.copytree(STORED / "logs", tmp_path / "user" / "config" / "logs")


@pytest.mark.parametrize("page", ["readme", "streams"])
def test_a_library_program(page):
    estimate = follow(page)["estimate"]
    assert abs(estimate.attitude @ [0, 0, 0.5**0.5, 0.5**0.5]) == pytest.approx(1, abs=1e-5)
    assert estimate.bias == pytest.approx([0, 0, 0.002], abs=2e-4)
    assert ((estimate.attitude_sigma > 0) & (estimate.attitude_sigma < 0.01)).all()


@pytest.mark.parametrize(
    ("page", "result"),
    [
        ("campaigns", "results/nadir_pointing_campaign/runs.csv"),
        ("filters", "results/compare_campaign/runs.csv"),
        ("papers", "results/oshman_study/report.html"),
        ("scenarios", "results/mine/wahba.csv"),
        ("telemetry", "pass12/mekf.aem"),
    ],
)
def test_a_pages_commands(page, result):
    follow(page)
    assert Path(result).stat().st_size


@pytest.mark.usefixtures("_recordings")
@pytest.mark.parametrize(
    ("page", "result"),
    [
        ("checking", "results/S3-gyros-13112023/mekf.csv"),
        ("results", "results/yaw_turn/mekf.csv"),
    ],
)
def test_a_pages_commands_on_public_recordings(page, result):
    follow(page)
    assert Path(result).stat().st_size


def test_the_plug_in_works_in_a_campaign_and_on_a_log():
    for name, _, text in fences_of("extending"):
        if name:
            save(name, text)
    # As pip would install it.
    save("mine/src/mine-1.0.dist-info/METADATA", "Name: mine\nVersion: 1.0\n")
    project = Path("mine/pyproject.toml").read_text("utf-8")
    points = re.findall(r'^"(.+)"\.(\w+) = "(.+)"$', project, re.MULTILINE)
    save(
        "mine/src/mine-1.0.dist-info/entry_points.txt",
        "".join(f"[{group}]\n{name} = {target}\n" for group, name, target in points),
    )

    body, full_sun = tumble(60, seed=2, step=0.1), [1.9, 2.4, 2.1]
    body.sun = body.sun * np.array(full_sun)
    write_log("log.csv", body)
    sun = SENSORS["sun"] | {"kind": "photodiodes", "full_sun": full_sun}
    filters = {"complementary": {"gain": 0.1}, "mekf": {}}
    save("mine.yaml", yaml.safe_dump({"sensors": SENSORS | {"sun": sun}, "filters": filters}))

    # Entry points may be looked up once in a process, so this needs one of its own.
    program = """from release_support import command
assert command("attitude-sim campaign trial.yaml --runs 10 --workers 1 --out trial") == 0
assert command("attitude-estimate log.csv --config mine.yaml --out log") == 0"""
    paths = [Path("mine/src").resolve(), HERE, *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}
    subprocess.run([sys.executable, "-c", program], env=environment, check=True, timeout=300)
    assert summary_of("trial")["cases"][0]["requirements"]["accurate"]["met"] == 10
    assert error_deg("log", "complementary") < 0.3
    assert error_deg("log", "mekf") < 0.1
