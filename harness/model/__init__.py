"""Markets, the problems on them, and portfolios. All of them are immutable values."""

from foliobench.model.arrays import Floats, Integers
from foliobench.model.constraints import Constraints
from foliobench.model.frontier import FRONTIER_ROWS, Axes, Frontier
from foliobench.model.lots import Lots
from foliobench.model.mandate import Limit, Mandate
from foliobench.model.market import Market
from foliobench.model.portfolio import Portfolio
from foliobench.model.problem import Form, Problem

__all__ = [
    "FRONTIER_ROWS",
    "Axes",
    "Constraints",
    "Floats",
    "Form",
    "Frontier",
    "Integers",
    "Limit",
    "Lots",
    "Mandate",
    "Market",
    "Portfolio",
    "Problem",
]
