"""Each public name, documented field and plug-in method explains itself to `help`."""

import dataclasses
import inspect
import re

import pytest

import attitude_estimation
import attitude_estimation.extend
import attitude_sim.extend

PUBLIC = {
    name: getattr(module, name)
    for module in (attitude_estimation, attitude_estimation.extend, attitude_sim.extend)
    for name in module.__all__
}
_SENSOR = "observe declared_blocks linearise simplified"
_EMULATOR = "known read noise_sigma next_bias sees"
# What a plug-in may override in a base class.
PLUG_IN_METHODS = {
    "AttitudeSensor": _SENSOR,
    "VectorSensor": f"{_SENSOR} offset_jacobians",
    "Gyro": "observe declared_blocks offset_jacobians",
    **dict.fromkeys(attitude_sim.extend.__all__, _EMULATOR),
}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_a_docstring_of_its_own(name):
    # Dataclasses, named tuples and ufuncs make one up from their signature.
    assert not (PUBLIC[name].__doc__ or f"{name}(").startswith(f"{name}(")


@pytest.mark.parametrize("name", ["Estimate", "Estimator", "Filter", "StateBlock"])
def test_every_method_and_property_has_a_docstring(name):
    kind = PUBLIC[name]
    members = [key for key in vars(kind) if not key.startswith("_")]
    routines = [
        key
        for key in members
        if inspect.isroutine(member := getattr(kind, key)) or isinstance(member, property)
    ]
    assert routines
    assert [key for key in routines if not inspect.getdoc(getattr(kind, key))] == []


@pytest.mark.parametrize("name", PLUG_IN_METHODS)
def test_every_plug_in_method_has_a_docstring(name):
    methods = PLUG_IN_METHODS[name].split()
    assert [key for key in methods if not inspect.getdoc(getattr(PUBLIC[name], key))] == []


@pytest.mark.parametrize("name", ["Estimate", "Residual", "Linearisation"])
def test_every_field_is_described(name):
    kind = PUBLIC[name]
    fields = getattr(kind, "_fields", None) or [each.name for each in dataclasses.fields(kind)]
    assert re.findall(r"^    (\w+): ", inspect.getdoc(kind), re.MULTILINE) == list(fields)
