"""Runs what the docs tell a user to type, and keeps them in step with the code."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from folders import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"(?:<!-- file: (\S+) -->\n)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


def steps_of(page):
    """A fence after `<!-- file: NAME -->` is saved, and any other of bash or Python is run."""
    fences = FENCE.findall(page.read_text("utf-8"))
    return [fence for fence in fences if fence[0] or fence[1] in ("bash", "python")]


@pytest.mark.parametrize("page", [p for p in PAGES if steps_of(p)], ids=lambda page: page.stem)
def test_a_pages_commands_and_code_run(page, tmp_path, request):
    steps = steps_of(page)
    (folder := tmp_path / "user").mkdir()
    if any(re.search(r"(?<![\w/])data/", text) for *_, text in steps):
        (folder / "data").symlink_to(request.getfixturevalue("data"))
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


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_settings_reference_is_that_of_the_code():
    written = runpy.run_path(str(ROOT / "docs" / "settings_reference.py"))["settings_page"]()
    assert (ROOT / "docs" / "settings.md").read_text("utf-8") == written, "run: make docs"
