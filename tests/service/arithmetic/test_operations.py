"""The table of operations against the doubles. The kernel and the export have their own tests."""

import numpy as np
import pytest

from mprk_service.arithmetic.doubles import Doubles, evaluate
from mprk_service.arithmetic.duals import Duals
from mprk_service.arithmetic.intervals import Interval, Intervals
from mprk_service.arithmetic.operations import OPERATIONS, WAVES, Op, Trait, having
from mprk_service.arithmetic.recorder import Recorder
from mprk_service.kernel.instructions import EMIT
from mprk_service.properties.series import PowerSeries
from mprk_service.schemes.own.algebra import WITHOUT_SERIES
from tests.service.arithmetic.samples import COMPUTING, OPERANDS, TABLES, applied

POINTS = [(0.7, 0.3, 1.9), (1.3, 2.1, -0.4)]


def each(ops):
    return pytest.mark.parametrize("op", sorted(ops), ids=lambda op: op.name)


def value(op, *operands):
    return applied(Doubles(), op, *operands)


def slope_along(op, point, direction, h=1e-6):
    shift = h * np.asarray(direction)
    return (value(op, *(point + shift)) - value(op, *(point - shift))) / (2 * h)


def test_every_operation_has_a_row_and_vector_code():
    assert set(OPERATIONS) == set(EMIT) == set(Op)


@each(set(COMPUTING) - {Op.DIGAMMA})
@pytest.mark.parametrize("point", POINTS)
def test_derivatives_match_differences(op, point):
    duals = Duals(Doubles())
    found = applied(duals, op, *(duals.variable(x, i) for i, x in enumerate(point)))
    assert found.value == value(op, *point)
    for i, direction in enumerate(np.eye(3)):
        assert found.slopes.get(i, 0) == pytest.approx(slope_along(op, point, direction), abs=1e-7)


@each(set(COMPUTING) - {Op.DIGAMMA, *TABLES, *WITHOUT_SERIES})
@pytest.mark.parametrize("point", POINTS)
def test_power_series_start_with_the_value_and_the_slope(op, point):
    recorder, direction = Recorder(0), (0.5, -0.8, 0.3)
    series = PowerSeries(recorder, 4)
    lines = (series.of(*map(recorder.constant, ab)) for ab in zip(point, direction, strict=True))
    terms = [recorder.value_of(term) for term in applied(series, op, *lines)]
    expected = [float(value(op, *point)), slope_along(op, point, direction)]
    assert terms[:2] == pytest.approx(expected, abs=1e-7)
    assert np.isfinite(terms).all()


@each(COMPUTING)
def test_intervals_hold_every_value_in_their_box(op):
    rng, recorder = np.random.default_rng(1), Recorder(6)
    low, high = OPERANDS, OPERANDS + rng.uniform(0, 2, OPERANDS.shape)
    if op is Op.POW:  # a negative base has a power only at whole exponents
        low, high = abs(low), abs(low) + high - low
    bounds = applied(Intervals(recorder), op, *(Interval(i, 3 + i) for i in range(3)))
    least, most = evaluate(recorder.finish(bounds), [*low, *high], low.shape[1:])
    inside = value(op, *rng.uniform(low, high, (50, *low.shape)).swapaxes(0, 1))
    slack = 1e-12 * (1 + abs(inside))
    assert (np.isnan(inside) | ((least <= inside + slack) & (inside - slack <= most))).all()


def test_exactly_the_marked_operations_are_nan_just_below_zero():
    assert {op for op in COMPUTING if np.isnan(value(op, -1e-9, 0.5, 0.5))} == having(
        Trait.NAN_IF_NEGATIVE
    )


def test_exactly_the_marked_operations_have_a_jump_or_a_kink():
    x = np.linspace(0.2, 3.2, 3001) + 1e-4

    def roughness(op, order):
        shift = 1.5 if op is Op.ABS else 0
        return abs(np.diff(value(op, x - shift, 1.3, 0.4) + 0 * x, order)).max()

    jumps = {op for op in COMPUTING if roughness(op, 3) > 0.1}
    kinks = {op for op in COMPUTING if roughness(op, 3) > 1e-4} - jumps
    assert jumps == having(Trait.JUMP) | {Op.LOOKUP}
    assert kinks == having(Trait.KINK)


@each(having(Trait.KEEPS_ZERO))
def test_keeps_zero(op):
    assert (value(op, 0.0, *OPERANDS[1:]) == np.zeros(OPERANDS.shape[1])).all()


@each(having(Trait.RISING))
def test_rising(op):
    for step in np.eye(3)[:, :, None]:
        assert not (value(op, *(OPERANDS + step)) < value(op, *OPERANDS)).any()


@each(op for op, row in OPERATIONS.items() if row.bounds)
def test_bounds(op):
    (least, most), found = OPERATIONS[op].bounds, value(op, *OPERANDS)
    assert least <= found.min() <= found.max() <= most


@each(WAVES)
def test_waves_have_their_crests(op):
    assert value(op, np.pi * (WAVES[op] + np.array([0, 2]))) == pytest.approx([1, 1])
