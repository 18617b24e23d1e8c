from importlib.metadata import EntryPoint

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from attitude_estimation import InputError, load_settings
from attitude_estimation.schema import Document, Registry, stack
from attitude_estimation.schema.sections import Unstackable
from attitude_estimation.schema.yaml_reader import read_yaml

STAR = "sensors:\n  star: {kind: attitude, sigma: 1e-4}\n"
SCALARS = st.none() | st.booleans() | st.integers(-(10**20), 10**20)
SCALARS |= st.floats(allow_nan=False, allow_infinity=False)
SCALARS |= st.sampled_from(["1e-4", "010", "no", "null", "True", "-x", "a: b", "°/s", "2026-03-20"])
NAMES = st.from_regex(r"[a-z]{1,5}", fullmatch=True)
DATA = st.recursive(
    SCALARS, lambda inner: st.lists(inner) | st.dictionaries(NAMES, inner), max_leaves=8
)


def loaded(tmp_path, content):
    path = tmp_path / "mine.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings(path)


@given(st.dictionaries(NAMES, DATA))
def test_what_is_written_reads_back_the_same(data):
    assert read_yaml(Document(data).as_yaml(), "text")[0] == data


@pytest.mark.parametrize("spelling", ["1e-4", "1.0E-4", ".0001", "+1e-04", "1e−4"])
def test_a_number_is_a_number_however_it_is_spelt(spelling, tmp_path):
    assert loaded(tmp_path, STAR.replace("1e-4", spelling)).sensors["star"].sigma[0] == 1e-4


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_windows_reads_as_a_clean_one(encoding, tmp_path):
    text = f"# 0.006°\n{STAR}".replace("\n", " \t\r\n")
    assert loaded(tmp_path, text.encode(encoding)).sensors["star"].sigma[0] == 1e-4


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (STAR + "gaet: 5", "mine.yaml:3: gaet: unknown key; did you mean 'gate'?"),
        (STAR + "gate: 5\ngate: 6", "mine.yaml:4: 'gate' is given twice"),
        (STAR + "format: 2\nnew_key: 1", "format 2 is from a newer release"),
        (STAR.replace("1e-4", "1e-4, sigma_deg: 1"), "give either sigma or sigma_deg"),
        (STAR.replace(", sigma: 1e-4", ""), "mine.yaml:2: sensors.star.sigma: missing"),
        (STAR.replace("}", ""), "not valid YAML"),
        ("", "must be a section of keys"),
        ("a: " + "[" * 10_000, "past the limit of 20 levels"),
        ("a: &a [*a]", "past the limit of 20 levels"),
        (
            "a: &a [1,1,1,1,1,1,1,1]\nb: &b [" + "*a," * 100 + "]\nc: [" + "*b," * 100 + "]",
            "50,000",
        ),
        ("a:" + " " * 200_000 + "1" * 200_000 + "x", "unknown key"),
        ("#" * 1_100_000, "limit"),
    ],
    ids=range(12),
)
def test_a_bad_file_is_refused_with_its_place_and_the_fix(text, expected, tmp_path):
    with pytest.raises(InputError, match=r"mine\.yaml") as refusal:
        loaded(tmp_path, text)
    assert expected in str(refusal.value)


def star_with(**keys):
    return load_settings({"sensors": {"star": {"kind": "attitude", "sigma": 1e-4, **keys}}})


@given(st.lists(st.floats(-180, 180), min_size=3, max_size=3))
def test_every_form_of_a_rotation_is_scipys(angles):
    turn = Rotation.from_euler("ZYX", angles[::-1], degrees=True)
    forms = [{"mounting_deg": angles}, {"mounting": turn.as_quat()}, {"mounting": turn.as_matrix()}]
    for form in forms:
        mounting = Rotation.from_quat(star_with(**form).sensors["star"].mounting)
        assert (mounting.inv() * turn).magnitude() < 1e-12


def test_a_batch_stacks_the_arrays_that_differ_and_refuses_other_differences():
    batch = stack([star_with(), star_with(sigma=2e-4)])
    np.testing.assert_array_equal(batch.sensors["star"].sigma, [[1e-4] * 3, [2e-4] * 3])
    assert batch.initial.rate.shape == (3,)
    with pytest.raises(Unstackable):
        stack([star_with(), star_with(latency=1)])


def test_a_plug_in_that_cannot_be_imported_is_named(monkeypatch):
    kinds, point = Registry("none", {}), EntryPoint("mine", "no_such_package:Mine", "none")
    monkeypatch.setitem(vars(kinds), "_announced", {"mine": point})
    with pytest.raises(InputError, match="'mine' cannot be loaded from no_such_package:Mine"):
        kinds["mine"]
