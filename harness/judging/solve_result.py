"""The result of `solve`: one problem that was solved outside any benchmark run."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from foliobench.model import Floats, Limit, Portfolio
from foliobench.model.outcome import Outcome
from foliobench.model.portfolio import sharpe_ratio
from foliobench.plans.goal import Goal
from foliobench.plans.task import Task

# A depth-first proof can close a gap this narrow all at once, however little its bound has moved.
_CLOSABLE_GAP = 0.05
# A bound gains about the same with each doubling of the time. Few users would wait for more.
_DOUBLINGS = 5
# A shorter search has hardly left its root node, so it is too early to call it stalled.
_MIN_STALL_SECONDS = 1.0
# A limit with less slack than this is binding. It is ten times the verifier's tolerance.
_BINDING_TOLERANCE = 1e-7
# The least denominator of a gap, as a share of the objective's scale: an objective can be zero.
_MIN_DENOMINATOR = 1e-9


class LimitUse(NamedTuple):
    """The value that a portfolio has for one limit of a mandate, beside the limit's bound."""

    rule: str
    use: float
    bound: float
    on_count: bool
    unit: float | None = None  # of a weighted average
    step: float = 0.0  # the most that one lot of a held asset changes its use

    @property
    def binds(self) -> bool:
        """Whether the limit is binding. With lots, a slack of less than one lot counts as none."""
        slack, rounding = abs(self.use - self.bound), _BINDING_TOLERANCE * (self.unit or 1)
        return slack <= rounding or slack < self.step - rounding


class Remedies(NamedTuple):
    """Values of `--max-cash` and `--capital`. Each alone makes an infeasible problem feasible."""

    max_cash: float | None = None
    capital: float | None = None
    meets_aim: bool = True  # false if the target or the cap was left out

    def __str__(self) -> str:
        ways = [f"more cash (--max-cash {100 * self.max_cash:g}%)"] if self.max_cash else []
        ways += [f"more capital (--capital {self.capital:.15g})"] if self.capital else []
        aside = "" if self.meets_aim else ", though it may miss the target or the cap"
        return f"A portfolio fits with {' or with '.join(ways)}{aside}." if ways else ""

    @property
    def options(self) -> dict[str, float]:
        found = {"max_cash": self.max_cash, "capital": self.capital}
        return {key: value for key, value in found.items() if value}


@dataclass(frozen=True)
class SolveResult:
    """If the target or the cap is out of reach, `nearest` is the portfolio that comes closest."""

    task: Task
    outcome: Outcome
    nearest: Portfolio | None = None
    goal: Goal = field(default_factory=Goal)
    conflict: tuple[str, ...] = ()
    sharpe_bound: float | None = None
    interrupted: bool = False  # by the user, before it was proved
    stalled: bool = False  # more time is unlikely to bring a proof
    remedies: Remedies = field(default_factory=Remedies)

    @property
    def sharpe(self) -> float | None:
        if (portfolio := self.outcome.portfolio) is None:
            return None
        excess = portfolio.net_return - self.goal.risk_free
        return sharpe_ratio(excess, portfolio.variance, self.task.problem.market.variance_scale)

    @property
    def held_out(self) -> Portfolio | None:
        """Its portfolio on the held-out dates, if there are any."""
        portfolio = self.outcome.portfolio
        return portfolio and portfolio.on(self.task.problem.market.held_out)

    @property
    def data_warnings(self) -> dict[str, str]:
        """Warnings about the data of the held assets and of the benchmark, by name."""
        market, portfolio = self.task.problem.market, self.outcome.portfolio
        if portfolio is None:
            return {}
        used = [*(market.assets[asset] for asset in portfolio.assets), market.benchmark]
        later = market.held_out.doubts if market.held_out else {}
        found = {name: f"on the held-out dates, {doubt}" for name, doubt in later.items()}
        for name, doubt in market.doubts.items():
            is_repeated = doubt.startswith(later.get(name, ""))
            found[name] = doubt if is_repeated else f"{doubt}. Also, {found[name]}"
        return {name: doubt for name, doubt in found.items() if name in used}

    @property
    def held_lots(self) -> Floats:
        """The weight of one lot of each held asset. Zero for the others, or without lots."""
        problem, portfolio = self.task.problem, self.outcome.portfolio
        if portfolio is None or problem.lot_weights is None:
            return np.zeros(problem.market.size)
        return np.where(portfolio.dense(problem.market.size) > 0, problem.lot_weights, 0.0)

    @property
    def limit_uses(self) -> list[LimitUse]:
        """One for each limit, except the `hold` and `exclude` rules, which the weights show."""
        portfolio, mandate = self.outcome.portfolio, self.task.problem.mandate
        if portfolio is None or mandate is None:
            return []
        weights, lots = portfolio.dense(self.task.problem.market.size), self.held_lots

        def step(limit: Limit) -> float:
            return float(abs(limit.row(len(lots)) * lots).max()) * (limit.unit or 1)

        uses = [
            LimitUse(
                rule=each.name,
                use=each.use(weights) * (each.unit or 1),
                bound=float(f"{each.bound * each.unit:.15g}") if each.unit else each.bound,
                on_count=each.on_count,
                unit=each.unit,
                step=0.0 if each.on_count else step(each),
            )
            for each in mandate.limits
            if not re.fullmatch("(hold|exclude) [^<>=≤≥]*", each.name)
        ]
        if mandate.max_turnover is not None:
            uses.append(
                LimitUse(
                    rule=mandate.turnover_rule,
                    use=portfolio.turnover or 0.0,
                    bound=mandate.max_turnover,
                    on_count=False,
                    step=float(lots.max()),
                )
            )
        return uses

    @property
    def gap(self) -> float | None:
        """The optimality gap: the distance to the bound, as a share of the objective."""
        portfolio, bound, problem = self.outcome.portfolio, self.outcome.bound, self.task.problem
        if self.sharpe_bound is not None and self.sharpe:
            return max(self.sharpe_bound / self.sharpe - 1, 0.0)
        if portfolio is None or bound is None:
            return None
        objective = problem.objective(portfolio)
        size = max(abs(objective), _MIN_DENOMINATOR * problem.objective_scale)
        return max(objective - bound, 0.0) / size


# Called again and again with the best verified result so far, even if that has not changed.
SolveCallback = Callable[[SolveResult], None]


def has_stalled(result: SolveResult) -> bool:
    """Whether a wide gap shrank so slowly in the second half that more time will not close it."""
    outcome, gap = result.outcome, result.gap
    if gap is None or gap <= _CLOSABLE_GAP or outcome.seconds < _MIN_STALL_SECONDS:
        return False
    halfway = replace(result, outcome=replace(outcome, bound=outcome.halfway_bound)).gap
    return halfway is not None and _DOUBLINGS * (halfway - gap) < gap
