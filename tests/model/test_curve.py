import math

import numpy as np
import pytest

from foliobench.model import Axes, Market
from foliobench.model.bracket import Bracket, IntervalBound
from foliobench.model.curve import Curve, Segment
from foliobench.model.envelope import Envelope

UNIT = Axes(0.0, 1.0, 0.0, 1.0)
MARKET = Market("m", [0.0, 1.0], np.eye(2))
PARABOLA = Segment(start=0.0, end=1.0, low=0.0, high=1.0, bend=1.0)  # variance = return²


@pytest.mark.parametrize(
    ("segments", "area"),
    [
        ([Segment(0.5, 0.5, 0.25, 0.25)], 0.6 * 0.85),
        ([PARABOLA], 1.1 * 1.1 - 1 / 3),
        # It leaves through the top at a return of √1.1 / 2.
        ([Segment(0.0, 1.0, 0.0, 4.0, 4.0)], 0.11 + 2 / 3 * 1.1 * math.sqrt(1.1) / 2),
        ([PARABOLA.cut(0, 0.5), Segment(0.8, 0.8, 0.9, 0.9)], 0.66 - 0.125 / 3 + 0.3 * 0.2),
        ([Segment(-1.0, -0.5, 0.0, 0.1)], 0.0),
    ],
)
def test_hypervolumes_worked_by_hand(segments, area):
    assert Curve(tuple(segments)).hypervolume(UNIT) == pytest.approx(area)


def test_the_envelope_is_the_least_of_its_segments_in_any_order():
    random, targets = np.random.default_rng(0), np.linspace(-0.2, 1.7, 400)
    for _ in range(60):
        starts, widths, lows, rises, bends = random.random((5, 8)) * (random.random((5, 8)) < 0.9)
        given = [
            Segment(
                start, start + width / 2, low, low + rise * (width > 0), rise * bend * (width > 0)
            )
            for start, width, low, rise, bend in zip(
                starts, widths, lows, rises, bends, strict=True
            )
        ]
        least = [
            min([math.inf, *(each.variance_at(at) for each in given if at <= each.end)])
            for at in targets
        ]
        envelope = Envelope(MARKET, given)
        assert list(map(envelope.curve().variance_at, targets)) == pytest.approx(least)
        assert not any(envelope.add([each]) for each in given)


def test_a_bound_keeps_under_the_curve_and_carries_on_where_nothing_is_known():
    intervals = (IntervalBound(-math.inf, 0.2), IntervalBound(0.4, 0.8, 0.15, 0.63))
    bracket = Bracket(MARKET, Curve((PARABOLA,)), intervals)
    # The line passes over the parabola by 0.03 at 0.6, and is moved down by that.
    expected = {0.1: 0.01, 0.3: 0.04, 0.5: 0.24, 0.6: 0.36, 0.9: 0.6, 1.1: math.inf}
    assert {at: bracket.bound.variance_at(at) for at in expected} == pytest.approx(expected)
    assert bracket.open_ranges == ((0.2, 1.0),) and not bracket.proved
