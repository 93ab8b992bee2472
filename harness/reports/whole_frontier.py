"""The answer of `frontier`, as tables and as JSON."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from foliobench.judging.frontier_result import FrontierResult, Piece, weights_by_name
from foliobench.model.curve import Segment
from foliobench.reports.table import Column, Section, Table, percent, yes_or_no
from foliobench.reports.units import horizon_note, names_of, period_name

_LISTED_RANGES = 4  # more unproved ranges than this are only counted
_SAMPLES = 200  # of an unproved range, to find where the two curves are furthest apart


def pieces_table(result: FrontierResult, periods: int = 1, annual: bool = False) -> Table:
    """A row for each piece, with figures for so many `periods`. CSV has fractions for one."""
    problem = result.problem
    gain, risk = names_of(problem)
    as_return, as_risk = percent(4, periods), percent(3, math.sqrt(periods))
    is_open = not result.bracket.proved
    columns = (
        Column("piece", "piece", str),
        Column("first_return", "from", as_return, group=f"{gain} %"),
        Column("last_return", "to", as_return, group=f"{gain} %"),
        Column("first_volatility", "from", as_risk, group=f"{risk} %"),
        Column("last_volatility", "to", as_risk, group=f"{risk} %"),
        Column("proved", "proved" if is_open else None, yes_or_no),
        Column("after", "after" if any(map(_after, result.pieces)) else None),
        Column("change", "assets"),
        Column("assets"),
    )
    rows = [
        (
            number,
            piece.first_return,
            piece.last_return,
            math.sqrt(max(piece.first_variance, 0.0)),
            math.sqrt(max(piece.last_variance, 0.0)),
            result.is_proved_between(piece.first_return, piece.last_return),
            _after(piece),
            _change(before, piece),
            list(piece.assets),
        )
        for number, (before, piece) in enumerate(
            zip((None, *result.pieces), result.pieces, strict=False), start=1
        )
    ]
    # With CSV and JSON, the command line prints only the last note.
    notes = [
        *_legend(result, periods),
        *horizon_note(problem, annual),
        _proof_note(result, periods),
    ]
    return Table(
        title=f"{problem.market.name}: the whole frontier; {problem.constraints}",
        columns=columns,
        sections=[Section(None, rows)],
        notes=notes,
        warnings=result.data_warnings,
    )


def portfolios_table(result: FrontierResult, returns: Sequence[float], periods: int = 1) -> Table:
    """The best portfolio at each of those returns, which are for one period."""
    problem, is_open = result.problem, not result.bracket.proved
    gain, risk = names_of(problem)
    as_return, as_risk = percent(4, periods), percent(4, math.sqrt(periods))
    columns = (
        Column("target_return", "target %", as_return),
        Column("net_return", f"{gain} %", as_return),
        Column("volatility", f"{risk} %", as_risk),
        Column("volatility_bound", "bound %" if is_open else None, as_risk),
        Column("holdings", "weights %"),
        Column("weights"),
    )
    rows: list[tuple[object, ...]] = []
    for target in returns:
        portfolio, bound = result.portfolio_at(target), result.bound_at(target)
        least = math.sqrt(bound) if bound < math.inf else None
        if portfolio is None:
            reason = "no portfolio has it" if least is None else "none was found"
            rows.append((target, None, None, least, reason, {}))
            continue
        weights = weights_by_name(problem.market.assets, portfolio)
        largest = sorted(weights, key=lambda name: -weights[name])
        text = ", ".join(f"{name}: {100 * weights[name]:.2f}" for name in largest)
        rows.append((target, portfolio.net_return, portfolio.variance**0.5, least, text, weights))
    notes = [f"bound % is a proved lower bound on the {risk} at that target."] if is_open else []
    return Table("The best portfolio at each target return", columns, [Section(None, rows)], notes)


def export_frontier(result: FrontierResult, returns: Sequence[float] = ()) -> dict[str, Any]:
    market, bracket = result.problem.market, result.bracket

    def named(segment: Segment, weights: Any) -> dict[str, float]:
        held = zip(segment.assets, weights.tolist(), strict=True)
        return {market.assets[asset]: weight for asset, weight in held if weight}

    return {
        "instance": market.name,
        "period": market.period,
        "proved": bracket.proved,
        "unproved": [[_finite(start), end] for start, end in bracket.open_ranges],
        "hypervolume": result.hypervolume,
        "hypervolume_bound": result.hypervolume_bound,
        "seconds": result.seconds,
        "conflict": list(result.conflict),
        "pieces": [asdict(piece) for piece in result.pieces],
        "segments": [
            _figures(each)
            | {"first_weights": named(each, each.first), "last_weights": named(each, each.last)}
            for each in bracket.curve.segments
        ],
        "bound": [_figures(each) for each in bracket.bound.segments],
        "portfolios": portfolios_table(result, returns).records(),
    }


def _figures(segment: Segment) -> dict[str, Any]:
    keys = ("first_return", "last_return", "first_variance", "last_variance", "bend")
    return dict(zip(keys, map(float, segment[:5]), strict=True))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _after(piece: Piece) -> str:
    words = (("jump", piece.after_jump), ("flat", piece.after_flat))
    return ", ".join(word for word, applies in words if applies)


def _change(before: Piece | None, piece: Piece) -> str:
    if before is None:
        return ", ".join(piece.assets)
    added = ", ".join(name for name in piece.assets if name not in before.assets)
    dropped = ", ".join(name for name in before.assets if name not in piece.assets)
    words = [f"{verb} {names}" for verb, names in (("add", added), ("drop", dropped)) if names]
    return "; ".join(words) or "the same"


def _legend(result: FrontierResult, periods: int) -> list[str]:
    gain, risk = names_of(result.problem)
    lines = [
        f"The {gain} and the {risk} are in % {period_name(result.problem.market, periods)}.",
        "A piece is a stretch of the frontier that holds one set of assets. The last column says "
        "how that set differs from the piece before.",
    ]
    if any(piece.after_jump for piece in result.pieces):
        lines.append(
            "A piece comes after a jump if the piece before cannot earn more, so that any higher "
            "return needs a sudden rise in risk."
        )
    if any(piece.after_flat for piece in result.pieces):
        lines.append(
            "A piece comes after a flat stretch if its first portfolio is also the best one for "
            "lower targets, down to the piece before."
        )
    return [
        *lines,
        "The hypervolume is the area that the frontier dominates. Larger is better.",
    ]


def _proof_note(result: FrontierResult, periods: int) -> str:
    volumes = result.hypervolume, result.hypervolume_bound
    if result.bracket.proved:
        return (
            f"Proved optimal at every return in {result.seconds:.2f} s. "
            f"The hypervolume is {volumes[0]:.6f}."
        )
    ranges, show = result.bracket.open_ranges, percent(4, periods)
    listed = [
        f"up to {show(end)} %" if start == -math.inf else f"from {show(start)} to {show(end)} %"
        for start, end in ranges[:_LISTED_RANGES]
    ]
    if len(ranges) > _LISTED_RANGES:
        listed.append(f"in {len(ranges) - _LISTED_RANGES} more ranges")
    bottom, top = result.pieces[0].first_return, result.pieces[-1].last_return
    ratios = [
        result.bound_at(at) / variance
        for start, end in ranges
        for at in np.linspace(min(max(start, bottom), end), end, _SAMPLES)
        if at <= top and (variance := result.variance_at(at)) > 0
    ]
    text = (
        f"Not proved optimal in {result.seconds:.1f} s. A better portfolio may exist at returns "
        f"{', '.join(listed)}."
    )
    if ratios:
        less = 100 * (1 - math.sqrt(min(ratios)))
        text += (
            f" There, the {names_of(result.problem)[1]} could be up to about {less:.2g} % lower."
        )
    if ranges[-1][1] > top:
        text += f" A return above {show(top)} % may also be possible."
    return f"{text} The hypervolume is between {volumes[0]:.6f} and {volumes[1]:.6f}."
