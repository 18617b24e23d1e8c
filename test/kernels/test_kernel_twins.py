"""Each compiled kernel against the NumPy twin that defines it."""

import re
import sys
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import attitude_estimation.filters  # noqa: F401 - declares every kernel
from attitude_estimation.kernels.dispatch import NATIVE, TWINS, record

pytestmark = pytest.mark.skipif(NATIVE is None, reason="the C extension was not built")
every_kernel = pytest.mark.parametrize("name", sorted(TWINS))


def sizes_for(n):
    """By a signature's letters: `n` errors of which `s` are not attitude, and `p` particles."""
    return {"n": n, "s": n - 3, "m": n + 3, "k": 3, "p": 11}


def operands(name, runs, sizes=None, seed=0):
    """Random inputs of the kind that a kernel is meant for."""
    random, sizes = np.random.default_rng(seed), sizes or sizes_for(6)
    inputs = []
    for core in re.findall(r"\((.*?)\)", getattr(NATIVE, name).signature.split("->")[0]):
        axes = core.split(",") if core else []
        values = random.standard_normal((*runs, *(int(sizes.get(axis, axis)) for axis in axes)))
        if len(axes) == 2 and axes[0] == axes[1]:
            values = values @ values.swapaxes(-1, -2) + np.eye(values.shape[-1])
        elif axes[-1:] == ["4"]:
            values /= np.linalg.norm(values, axis=-1, keepdims=True)
        elif axes in ([], ["p"]):
            values = random.uniform(0.05, 1, values.shape)
        inputs.append(values)
    if name == "rigid_body_step":
        inputs[3] /= 100  # the wheels are a small part of the inertia
    return inputs


def outputs(function, inputs):
    results = function(*inputs)
    return results if isinstance(results, tuple) else (results,)


def assert_twins_agree(name, inputs):
    compiled, plain = outputs(getattr(NATIVE, name), inputs), outputs(TWINS[name], inputs)
    for ours, defined in zip(compiled, plain, strict=True):
        scale = np.abs(defined).max(initial=1e-300)
        assert_allclose(ours, np.broadcast_to(defined, ours.shape), rtol=0, atol=1e-11 * scale)


def test_every_compiled_kernel_has_a_twin():
    assert {name for name in dir(NATIVE) if not name.startswith("_")} == set(TWINS)


@every_kernel
@pytest.mark.parametrize("runs", [(), (1,), (7,), (2, 3), (0,), (2, 0)])
def test_any_leading_axes(name, runs):
    inputs = operands(name, runs)
    assert_twins_agree(name, inputs)
    shapes = [
        [output.shape for output in outputs(function, inputs)]
        for function in (getattr(NATIVE, name), TWINS[name])
    ]
    assert shapes[0] == shapes[1]


@every_kernel
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), n=st.sampled_from([6, 7, 9, 10, 12, 15]))
def test_any_values_and_state_sizes(name, seed, n):
    assert_twins_agree(name, operands(name, (3,), sizes_for(n), seed))


@every_kernel
def test_operands_too_large_for_the_stack(name):
    inputs = operands(name, (2,), {**sizes_for(70), "k": 60, "p": 3000})
    assert_twins_agree(name, [np.asfortranarray(values) for values in inputs])


def unaligned(values):
    return np.frombuffer(b"\0" + values.tobytes(), offset=1).reshape(values.shape)


LAYOUTS = {
    "sliced": lambda values: np.stack([values, 0 * values], axis=-1)[..., 0],
    "transposed": lambda values: np.array(values.T, order="C").T,
    "reversed": lambda values: np.flip(np.flip(values).copy()),
    "big-endian": lambda values: values.astype(">f8"),
    "unaligned": unaligned,
    "list": lambda values: values.tolist(),
}


@every_kernel
def test_memory_layout_changes_nothing(name):
    kernel = getattr(NATIVE, name)
    for runs in (), (5,), (2, 3):
        inputs = operands(name, runs)
        for label, layout in LAYOUTS.items():
            moved = outputs(kernel, [layout(values) for values in inputs])
            for ours, expected in zip(moved, outputs(kernel, inputs), strict=True):
                assert_array_equal(ours, expected, label)


@every_kernel
def test_each_operand_broadcasts(name):
    batch, single = operands(name, (4,)), operands(name, ())
    for i, one in enumerate(single):
        for shared in one, one[None], np.broadcast_to(one, batch[i].shape):
            assert_twins_agree(name, [*batch[:i], shared, *batch[i + 1 :]])
        assert_twins_agree(name, [*single[:i], batch[i], *single[i + 1 :]])


@every_kernel
@pytest.mark.parametrize("poison", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_spoils_its_own_run_alone(name, poison):
    for i in range(getattr(NATIVE, name).nin):
        inputs, finite = operands(name, (3,)), []
        inputs[i][1] = poison
        for function in getattr(NATIVE, name), TWINS[name]:
            spoilt = outputs(function, inputs)
            for ours, clean in zip(spoilt, outputs(function, operands(name, (3,))), strict=True):
                assert_allclose(ours[::2], clean[::2], rtol=1e-12)
            finite.append([np.isfinite(output[1]).all() for output in spoilt])
        assert finite[0] == finite[1], f"operand {i}"


@every_kernel
def test_any_core_sizes_are_safe_and_wrong_shapes_raise(name):
    kernel = getattr(NATIVE, name)
    for sizes in np.random.default_rng(0).integers(0, 9, (30, 5)):
        inputs = operands(name, (2,), dict(zip("nsmkp", sizes, strict=True)))
        first, again = outputs(kernel, inputs), outputs(kernel, [v[None] for v in inputs])
        for ours, expected in zip(first, again, strict=True):
            assert_array_equal(ours, expected[0])
    with pytest.raises(ValueError, match="does not have enough dimensions"):
        kernel(*[1.0] * kernel.nin)
    if kernel.nin > 1:
        with pytest.raises(ValueError, match="could not be broadcast"):
            kernel(operands(name, (2,))[0], *operands(name, (3,))[1:])


def test_calls_leak_nothing():
    inputs = operands("kalman_update", ())
    blocks, references = sys.getallocatedblocks(), sys.getrefcount(inputs[0])
    for _ in range(5000):
        NATIVE.kalman_update(*inputs)
        NATIVE.cholesky(inputs[0])
    assert sys.getallocatedblocks() - blocks < 100
    after = sys.getrefcount(inputs[0])
    assert after == references


def test_a_record_behaves_as_any_named_tuple():
    @record
    class Pair(NamedTuple):
        first: object
        second: int = 2

    class Triple(Pair):
        def __new__(cls, first, second):
            return super().__new__(cls, first, 3 * second)

    item = object()
    references = sys.getrefcount(item)
    for _ in range(100):
        assert Pair(item, 2) == Pair(item) == Pair(item, second=2) == (item, 2)
    after = sys.getrefcount(item)
    assert after - references < 3
    assert type(Pair(1, 2)) is Pair
    assert Triple(1, 2).second == 6
    with pytest.raises(TypeError, match="positional"):
        Pair(1, 2, 3)
    with pytest.raises(TypeError, match="no named tuple"):
        record(dict)
