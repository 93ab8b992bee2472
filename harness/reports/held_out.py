"""What leaderboards say of the held-out dates."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import median

import numpy as np

from foliobench.model import Form
from foliobench.prose import counted, listed
from foliobench.reports import columns, latex, terminal
from foliobench.reports.grids import MarketStandings, as_text, market_standings
from foliobench.reports.table import Column, Marked, Section, Table, fixed, signs_in
from foliobench.scoring.ranking import rank_solvers
from foliobench.scoring.trials import ScoredRun, ScoredTrial

_SAME_GAP = 1e-6  # two portfolios whose gaps are closer than this are equally good
_USUALLY = 0.75  # the share of the problems from which a tendency is put into words
_FEWEST_PROBLEMS = 5  # below which any share could well be chance
_BETTER = {
    Form.MIN_RISK: "less risk",
    Form.MAX_RETURN: "more return",
    Form.WEIGHTED: "a better objective",
}
Pairs = Sequence[Sequence[Marked | None]]  # for each solver, its risk in and out of sample


def findings(run: ScoredRun) -> list[str]:
    """Says whether a smaller gap went with a better result on the held-out dates.

    It makes no significance test, because the problems share their dates.
    """
    if not run.is_tested:
        if not any(each.held_out for each in run.stored.markets):
            return []
        if run.is_of_frontiers:
            return ["Whole frontiers are not scored on the held-out dates."]
        note = "Trials that are cut at a count of evaluations are not scored on the held-out dates."
        return [note] if run.budget else []
    by_problem = defaultdict(list)
    for each in run.trials:
        if each.gap is not None and each.trial.test_risk is not None:
            by_problem[each.trial.place].append(each)
    signs = Counter(map(_agreement, by_problem.values()))
    total, better = signs.total() - signs[None], _BETTER[run.stored.run.form]
    if not total:
        return [f"No gaps differ, so this run cannot say if a smaller one gives {better} later."]
    counts = f"on {signs[1]:,} of the {total:,} problems where gaps differed"
    if total < _FEWEST_PROBLEMS:
        counts = f"on {signs[1]} of {counted(total, 'problem')}, which is too few to show a trend"
        return [f"A smaller gap went with {better} on the held-out dates {counts}."]
    how = "usually went" if signs[1] >= _USUALLY * total else "did not reliably go"
    how = "seldom went" if signs[1] <= (1 - _USUALLY) * total else how
    return [f"A smaller gap {how} with {better} on the held-out dates: it did {counts}."]


def _agreement(trials: list[ScoredTrial]) -> int | None:
    """The sign of Kendall's τ between gap and held-out objective. None if all gaps are equal."""
    problem = trials[0].trial.problem
    on_risk, on_return = problem.form.objective_weights(problem.level)
    rows = [(s.gap, s.trial.test_risk, s.trial.test_return, s.trial.cost or 0.0) for s in trials]
    gaps, risks, returns, costs = np.array(rows, dtype=np.float64).T
    later = on_risk * risks - on_return * (returns - costs / problem.horizon)
    first, second = np.nonzero(gaps[:, None] + _SAME_GAP < gaps)
    return int(np.sign(np.sign(later[second] - later[first]).sum())) if len(first) else None


def warnings(run: ScoredRun) -> list[str]:
    names = list(run.stored.unlike_held_out)
    text = "The runs did not hold out the same data of {}, so no held-out results are shown there."
    return [text.format(listed(names))] if names else []


def risk_notes(run: ScoredRun) -> list[str]:
    """Explains any unusual definition of risk and return, and which dates were held out."""
    meanings = {
        (True, None): "risk is tracking error (as a variance)",
        (True, "mean-square"): "risk is the mean squared difference from the benchmark",
        (False, "mean-square"): "risk is the mean square of the returns",
    }
    groups: dict[str, dict[str, None]] = defaultdict(dict)
    for market in run.stored.markets:
        if meaning := meanings.get((bool(market.benchmark), market.risk)):
            if market.benchmark:
                meaning += ", and return is excess return over the benchmark"
            groups[meaning][market.name] = None
    notes = [f"On {', '.join(names)}, {meaning}." for meaning, names in groups.items()]
    windows = {(each.suite.get("train"), each.suite.get("test")) for each in run.stored.run.runs}
    if len(windows) == 1 and (window := windows.pop())[0]:
        later = f"next {window[1]:,}" if window[1] else "rest"
        notes.append(f"Solvers saw the first {window[0]:,} returns, and the {later} were held out.")
    return notes


def tables_by_count(run: ScoredRun, names: Mapping[str, str], setting: str) -> Iterator[Table]:
    """Risk in and out of sample for each market, K and solver, if the run has several K."""
    order = rank_solvers(run.trials)
    by_market = market_standings(run, order)
    if not (run.is_tested and any(label.cardinality for label in by_market)):
        return
    solvers = [names[each.configuration.label] for each in order]
    counts = sorted({label.cardinality for label in by_market}, key=int)
    markets = _scaled_risks(run, by_market)
    blank = [(None, None)] * len(solvers)
    by_count = {title: [own.get(k, blank) for k in counts] for title, own in markets.items()}
    table = _in_and_out("K", counts, solvers, by_count)
    if not (terminal.fits(table) and latex.fits(table)):
        turned = {heading: list(zip(*rows, strict=True)) for heading, rows in by_count.items()}
        table = _in_and_out("solver", solvers, [f"K = {count}" for count in counts], turned)
    notes = [
        "The columns “in” give the mean risk in sample, on the training dates.",
        "The columns “out” give the mean risk of the same weights on the held-out dates.",
    ]
    if columns.PARTIAL in signs_in(row[1:] for row in table.rows):
        notes.append(columns.SIGNS[columns.PARTIAL])
    yield replace(
        table,
        title=f"Risk by K in {run.stored.run.title}: {setting}",
        caption=f"Risk in and out of sample: {setting}.",
        notes=[*notes, *risk_notes(run), *findings(run)],
        warnings=warnings(run),
    )


def _scaled_risks(run: ScoredRun, by_market: MarketStandings) -> dict[str, dict[str, Pairs]]:
    """The risks by market and K, in units of a power of ten that the market's heading names."""
    fields = columns.named(run, ("risk", "test-risk"))
    markets: dict[str, dict[str, Pairs]] = {}
    for market in dict.fromkeys(label.market for label in by_market):
        own = {p.cardinality: table for p, table in by_market.items() if p.market == market}
        risks = [each.risk for table in own.values() for each in table if each and each.risk]
        if not risks:
            continue
        power = math.floor(math.log10(median(risks)))

        def show(risk: float, unit: float = 10.0**power) -> str:
            return fixed(2)(risk / unit)

        scaled = [replace(each, column=replace(each.column, show=show)) for each in fields]
        markets[f"{market}, in units of 1e{power}"] = {
            count: list(zip(*(as_text(f.column, f.cells(table)) for f in scaled), strict=True))
            for count, table in own.items()
        }
    return markets


def _in_and_out(
    corner: str, down: Sequence[str], across: Sequence[str], markets: Mapping[str, Sequence[Pairs]]
) -> Table:
    headed = [
        Column(f"{name} {side}", side, str, optional=True, group=name)
        for name in across
        for side in ("in", "out")
    ]
    sections = [
        Section(
            heading,
            [
                [name, *(cell for pair in row for cell in pair)]
                for name, row in zip(down, rows, strict=True)
            ],
        )
        for heading, rows in markets.items()
    ]
    return Table("", [Column("row", corner), *headed], sections)
