"""Runs what the docs tell a user to type, and keeps them in step with the code."""

import dataclasses
import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from folders import ROOT

import attitude_estimation
import attitude_sim.extend
from attitude_estimation import Estimate, Estimator, estimate_log, extend, load_settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "CHANGELOG.md"]
FENCE = re.compile(r"(?:<!-- file: (\S+) -->\n)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def steps_of(page):
    """A fence after `<!-- file: NAME -->` is saved, and any other of bash or Python is run."""
    fences = FENCE.findall(page.read_text("utf-8"))
    return [fence for fence in fences if fence[0] or fence[1] in ("bash", "python")]


def with_marks(page):
    return pytest.param(page, marks=[pytest.mark.slow] * (page.stem == "suchai3"), id=page.stem)


@pytest.mark.parametrize("page", [with_marks(page) for page in PAGES if steps_of(page)])
def test_a_pages_commands_and_code_run(page, tmp_path, public):
    steps = steps_of(page)
    (folder := tmp_path / "user").mkdir()
    for name in set(re.findall(r"(?<![\w/])data/(\w+)", "".join(text for *_, text in steps))):
        (folder / "data").mkdir(exist_ok=True)
        (folder / "data" / name).symlink_to(public(name))
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "ROS_DOMAIN_ID": str(70 + PAGES.index(page)),
    }
    program = ""
    for name, language, text in steps:
        if name:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, "utf-8")
            continue
        program += text * (language == "python")  # later code builds on earlier code
        command = ["bash", "-ec", text] if language == "bash" else [sys.executable, "-c", program]
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, f"{text}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_page_names_only_files_and_pages_that_exist(page):
    text = page.read_text("utf-8")
    assert "../shared" not in text
    for path in re.findall(r"(?<![\w/])(?:benchmarks|test|config|docs)/[\w/.]*\w", text):
        assert (ROOT / path).exists(), path


def section_of(page, title):
    return re.search(rf"^#+ {title}\n(.*?)(?=^#|\Z)", page_text(page), re.DOTALL | re.MULTILINE)[1]


def page_text(name):
    return (ROOT / "docs" / name).read_text("utf-8")


def names_in(text):
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))


def first_column(text):
    """The names that a table's rows begin with, without their arguments."""
    cells = " ".join(re.findall(r"^\| (.*?) \|", text, re.MULTILINE))
    return set(re.findall(r"`(\w+)[^`]*`", cells))


def public_members(kind):
    return {name for name in vars(kind) if not name.startswith("_")}


def test_the_python_reference_has_every_public_name():
    modules = (attitude_estimation, extend, attitude_sim.extend)
    public = {name for module in modules for name in module.__all__}
    assert public - names_in(page_text("python.md")) == set()


def test_the_python_reference_has_exactly_the_fields_of_the_results():
    assert first_column(section_of("python.md", "Estimate")) == public_members(Estimate)
    result = inspect.signature(estimate_log).return_annotation
    fields = {field.name for field in dataclasses.fields(result)}
    assert first_column(section_of("python.md", "A whole log")) == fields


def test_the_python_reference_names_only_members_that_an_estimator_has():
    estimator = Estimator({"sensors": {"star": {"kind": "attitude", "sigma": 1e-4}}})
    assert first_column(section_of("python.md", "Estimator")) - set(dir(estimator)) == set()


def test_the_python_reference_has_every_method_of_a_filter():
    methods = {
        name for name in public_members(extend.Filter) if callable(vars(extend.Filter)[name])
    }
    assert methods - names_in(section_of("python.md", "Filter")) == set()


@pytest.mark.parametrize("title", ["Filter", "Sensor"])
def test_the_python_reference_gives_the_arguments_of_the_plug_in_methods(title):
    kind = {"Filter": extend.Filter, "Sensor": extend.VectorSensor}[title]
    rows = re.findall(r"^\| `(\w+)\((.*?)\)`", section_of("python.md", title), re.MULTILINE)
    assert kind.__abstractmethods__ <= {name for name, _ in rows} != set()
    for name, arguments in rows:
        assert ", ".join(list(inspect.signature(getattr(kind, name)).parameters)[1:]) == arguments


def test_the_settings_for_an_uncalibrated_cubesat_load(tmp_path):
    [(name, _, text)] = steps_of(ROOT / "docs" / "calibration.md")
    (tmp_path / name).write_text(text, "utf-8")
    assert list(load_settings(tmp_path / name).sensors) == ["gyro", "mag", "sun"]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in readme] == []


def test_the_settings_reference_is_that_of_the_code():
    written = runpy.run_path(str(ROOT / "docs" / "settings_reference.py"))["settings_page"]()
    assert (ROOT / "docs" / "settings.md").read_text("utf-8") == written, "run: make docs"
