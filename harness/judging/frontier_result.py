"""The result of `frontier`: a whole frontier that was computed outside any benchmark run."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from foliobench.judging.verification import DUST
from foliobench.model import Axes, Portfolio, Problem
from foliobench.model.bracket import Bracket
from foliobench.model.curve import BREAK, Segment
from foliobench.model.reach import RETURN_ROUNDING
from foliobench.prose import data_warning

# A corner is found a little late, and the asset that enters there already has about this weight.
_ENTERING_WEIGHT = 1e-6


@dataclass(frozen=True)
class Piece:
    """A stretch of the frontier on which the same assets are held. Returns are net of costs.

    `after_jump` is true if the variance jumps up between the previous piece and this one.
    `after_flat` is true if there is a gap in return between them. For a target in that gap, the
    best portfolio is the first of this piece, whose return is higher than the target.
    """

    assets: tuple[str, ...]
    first_return: float
    last_return: float
    first_variance: float
    last_variance: float
    after_jump: bool = False
    after_flat: bool = False


@dataclass(frozen=True)
class FrontierResult:
    """`bracket` has the best curve that was found, fully verified, and a lower bound on it."""

    problem: Problem
    bracket: Bracket
    seconds: float
    interrupted: bool = False
    conflict: tuple[str, ...] = ()

    @property
    def axes(self) -> Axes:
        assert self.problem.axes
        return self.problem.axes

    @property
    def hypervolume(self) -> float:
        return self.bracket.curve.hypervolume(self.axes)

    @property
    def hypervolume_bound(self) -> float:
        return max(self.bracket.bound.hypervolume(self.axes), self.hypervolume)

    def variance_at(self, net_return: float) -> float:
        segment = self.bracket.curve.segment_at(net_return - self._rounding)
        return math.inf if segment is None else max(segment.variance_at(net_return), 0.0)

    def bound_at(self, net_return: float) -> float:
        bound = self.bracket.bound.variance_at(net_return - self._rounding)
        return min(bound, self.variance_at(net_return))

    def portfolio_at(self, net_return: float) -> Portfolio | None:
        if (segment := self.bracket.curve.segment_at(net_return - self._rounding)) is None:
            return None
        weights = segment.weights_at(net_return)
        held = weights > DUST
        return self.problem.portfolio(np.array(segment.assets)[held], weights[held])

    def is_proved_between(self, start: float, end: float) -> bool:
        """Whether no unproved range of returns overlaps this one.

        A piece that starts where such a range ends is proved, but a single portfolio there is not.
        """
        ranges = self.bracket.open_ranges
        return not any(low <= end and (start < high or end <= high) for low, high in ranges)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        pieces: list[Piece] = []
        for piece in self._segments_as_pieces():
            before = pieces[-1] if pieces else None
            if before and self._continues(before, piece):
                pieces[-1] = replace(
                    before,
                    assets=piece.assets if self._is_a_point(before) else before.assets,
                    last_return=piece.last_return,
                    last_variance=piece.last_variance,
                )
            else:
                pieces.append(piece)
        return tuple(pieces)

    @property
    def data_warnings(self) -> list[str]:
        """Warnings about the data of the benchmark, and of the assets held on any piece."""
        market = self.problem.market
        used = {market.benchmark, *(name for piece in self.pieces for name in piece.assets)}
        return [data_warning(name, why) for name, why in market.doubts.items() if name in used]

    def _segments_as_pieces(self) -> Iterator[Piece]:
        before: Segment | None = None
        for each in self.bracket.curve.segments:
            held = np.array(each.assets)[np.maximum(each.first, each.last) > _ENTERING_WEIGHT]
            jump = each.low - before.high if before else 0.0
            skipped = each.start - before.end if before else 0.0
            yield Piece(
                assets=tuple(self.problem.market.assets[asset] for asset in held),
                first_return=each.start,
                last_return=each.end,
                first_variance=each.low,
                last_variance=each.high,
                after_jump=jump > BREAK * self.axes.variance_length,
                after_flat=skipped > BREAK * self.axes.return_length,
            )
            before = each

    def _continues(self, before: Piece, piece: Piece) -> bool:
        if piece.after_jump or piece.after_flat:
            return False
        return piece.assets == before.assets or self._is_a_point(before) or self._is_a_point(piece)

    def _is_a_point(self, piece: Piece) -> bool:
        return (
            piece.last_return - piece.first_return <= BREAK * self.axes.return_length
            and piece.last_variance - piece.first_variance <= BREAK * self.axes.variance_length
        )

    @property
    def _rounding(self) -> float:
        return RETURN_ROUNDING * self.problem.market.return_scale


def weights_by_name(names: Sequence[str], portfolio: Portfolio) -> dict[str, float]:
    held = zip(portfolio.assets, portfolio.weights, strict=True)
    return {names[asset]: weight for asset, weight in held}
