"""When no portfolio in whole lots exists, finds a --max-cash or a --capital that allows one."""

import math
import time
from dataclasses import replace

from foliobench.errors import InputError
from foliobench.judging.solve_result import Remedies
from foliobench.model import Lots, Problem
from foliobench.model.linear import has_portfolio, least_cash_needed
from foliobench.model.lots import WEIGHT_ROUNDING

_ROUND_SUMS = (1, 1.5, 2, 3, 5, 7)  # the capitals to try, each times a power of ten
_POWERS_OF_TEN = 5  # advice to bring 100,000 times the capital would be of no use
_SEARCH_SECONDS = 6.0  # the user is waiting, and each capital takes a MILP


def remedies_for(problem: Problem, conflict: tuple[str, ...]) -> Remedies:
    """Find remedies that also meet the return target, or else remedies that ignore it.

    `conflict` lists the rules that cannot be met together.
    """
    if not problem.has_lots_or_cash:
        return Remedies()
    blames_lots = not conflict or str(problem.constraints.lots) in conflict
    deadline = time.monotonic() + _SEARCH_SECONDS
    for target in dict.fromkeys((problem.target_return, None)):
        at_target = problem.at(target)
        cash = _enough_cash(at_target)
        capital = _enough_capital(at_target, deadline) if blames_lots else None
        if cash or capital:
            meets_aim = problem.variance_cap is None and target == problem.target_return
            return Remedies(max_cash=cash, capital=capital, meets_aim=meets_aim)
    return Remedies()


def _enough_cash(problem: Problem) -> float | None:
    """The least --max-cash that allows a portfolio, rounded up to two significant digits."""
    least = least_cash_needed(problem)
    if least is None or least <= problem.constraints.max_cash:
        return None
    if problem.pays_costs_from_cash:  # cash that only just covers them leaves hardly any choice
        least += problem.constraints.max_cash
    places = 1 - math.floor(math.log10(least))
    rounded = math.ceil((least - WEIGHT_ROUNDING / 2) * 10**places) / 10**places
    return float(rounded) if rounded < 1 else None


def _enough_capital(problem: Problem, deadline: float) -> float | None:
    """The first round capital that allows a portfolio. A larger one may not, as the lots differ."""
    lots = problem.constraints.lots
    if lots is None or lots.capital is None:
        return None
    first = math.floor(math.log10(lots.capital))
    sums = [
        each * 10.0**power for power in range(first, first + _POWERS_OF_TEN) for each in _ROUND_SUMS
    ]
    for capital in (each for each in sums if each > lots.capital):
        try:
            if has_portfolio(_with_capital(problem, lots, capital)):
                return capital
        except InputError:  # the lots have become too small to count
            break
        if time.monotonic() > deadline:
            break
    return None


def _with_capital(problem: Problem, lots: Lots, capital: float) -> Problem:
    """The same problem with more capital. Holdings in shares or money become smaller weights."""
    assert lots.capital is not None
    mandate = problem.constraints.mandate
    if mandate and lots.held_as != "weights":
        current = tuple(each * lots.capital / capital for each in mandate.current)
        mandate = replace(mandate, current=current)
    finer = Lots.of_shares(capital, lots.prices, lots.sizes)
    return replace(problem, constraints=replace(problem.constraints, mandate=mandate, lots=finer))
