"""Every key of the release's reference, keys.md, is still accepted and has the same default.

keys.yaml has each kind of section, with the keys that have no default. Each of its documents must
mean the same with the released defaults written out, and again with all angles in degrees.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import yaml
from release_support import HERE, STORED, command

from attitude_estimation import load_settings

DOCUMENTS = yaml.safe_load((HERE / "keys.yaml").read_text("utf-8"))

# Defaults that are not what the reference lists: the stand-in sizes these from the spacecraft.
DERIVED = re.compile(r"without_gyro\.(torque_sigma|torque_walk|dipole_sigma|estimate)")
DEFAULT_KINDS = {"orbit": "kepler", "environment.field": "dipole"}


class Key(NamedTuple):
    path: str  # of its section, as a pattern
    kinds: list[str]  # that have it; empty for all
    name: str
    default: str  # as YAML; empty for none
    angular: bool


def keys_of(chapter):
    path, kinds = "", []
    for line in chapter.splitlines():
        if title := re.match(r"### `(.+)`", line):
            path, kinds = title[1].replace("NAME", r"\w+").replace("KEY", ".+"), []
        elif line.startswith("For "):
            kinds = re.findall(r"`(\w+)`", line)
            path = path.removesuffix(r".switch_to.\w+")  # the modes' tables go on below that one
        elif row := re.match(r"\| `(\w+)` \| (.*?) \| (?:`(.*?)`|required|) \|", line):
            yield Key(path, kinds, row[1], row[3] or "", "(rad" in row[2])


_, *CHAPTERS = (HERE / "keys.md").read_text("utf-8").split("\n## ")
SETTINGS_KEYS, SCENARIO_KEYS = (list(keys_of(chapter)) for chapter in CHAPTERS)
SCENARIO_KEYS += [key for key in SETTINGS_KEYS if key.path.startswith(("orbit", "environment"))]


def spelled_out(section, keys, degrees, path=""):
    if not isinstance(section, dict):
        return section
    kind = section.get("kind") or section.get("method") or DEFAULT_KINDS.get(path)
    whole = {
        n: spelled_out(v, keys, degrees, f"{path}.{n}".lstrip(".")) for n, v in section.items()
    }
    for key in keys:
        if not re.fullmatch(key.path, path) or (key.kinds and kind not in key.kinds):
            continue
        if key.default and not DERIVED.fullmatch(f"{path}.{key.name}"):
            whole.setdefault(
                key.name, key.default if key.name == "epoch" else yaml.safe_load(key.default)
            )
        is_angle = key.angular and section.get("quantity") != "torque"
        if degrees and is_angle and key.name in whole:
            whole[f"{key.name}_deg"] = np.degrees(np.array(whole.pop(key.name), float)).tolist()
    return whole


def leaves(value, path=""):
    """All that an object holds, whatever its attributes are called."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping | list | tuple):
        items = value.items() if isinstance(value, Mapping) else enumerate(value)
    elif names := getattr(value, "__dataclass_fields__", None) or getattr(value, "__dict__", None):
        items = [] if callable(value) else [(name, getattr(value, name)) for name in names]
    else:
        return {path: f"{value:.10g}" if isinstance(value, float) else value}
    return {p: v for name, item in items for p, v in leaves(item, f"{path}.{name}").items()}


@pytest.mark.parametrize("name", DOCUMENTS["settings"])
def test_the_keys_of_settings(name, monkeypatch):
    monkeypatch.chdir(STORED)
    terse = DOCUMENTS["settings"][name]
    meant = leaves(load_settings(terse))
    assert meant != leaves(load_settings(terse | {"gate": 7}))
    for degrees in (False, True):
        assert leaves(load_settings(spelled_out(terse, SETTINGS_KEYS, degrees))) == meant


def flown(scenario):
    Path("scenario.yaml").write_text(json.dumps(scenario), "utf-8")
    assert command("attitude-sim campaign scenario.yaml --runs 2 --workers 1 --out out") == 0
    return np.genfromtxt("out/runs.csv", delimiter=",", skip_header=1)


@pytest.mark.parametrize("name", DOCUMENTS["scenarios"])
def test_the_keys_of_scenarios(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    terse = DOCUMENTS["scenarios"][name]
    meant = flown(terse)
    for degrees in (False, True):
        np.testing.assert_allclose(flown(spelled_out(terse, SCENARIO_KEYS, degrees)), meant, 1e-7)
