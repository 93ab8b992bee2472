"""Limits on averages, on every group of a column, on both sides, and between groups."""

from dataclasses import replace
from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from support.generated import random_market

import foliobench
from foliobench import InputError, Market
from foliobench.model import Constraints, Limit, Mandate, Problem
from foliobench.plans.eligibility import restrict_constraints
from foliobench.plans.limits import Groups, parse_limits
from foliobench.running.verifying import MarketFinder, verify_runs
from foliobench.store.database import Database
from foliobench.store.reader import list_runs

BASE = random_market(4, 7)
MARKET = Market("m", BASE.means, BASE.covariance, list("ABCDEFG"))
TABLE = pd.DataFrame(
    {
        "asset": list("ABCDEFG"),
        "sector": ["Tech", "Tech", "Energy", "Energy", "Banks", "Banks", "Tech"],
        "ESG": [45, 80, 30, 55, 72, 60, 90],
        "beta": [1.4, 1.1, 0.6, -0.2, 1.0, 0.8, 1.3],
        "size": [2e11, 3e9, 8e10, 5e8, 4e10, 1e12, 7e9],
    }
)
TECH, ENERGY, BANKS = (1.0 * (TABLE.sector == each).to_numpy() for each in TABLE.sector.unique())
RULES = {
    "esg >= 75": lambda x: [TABLE.ESG.to_numpy() @ x >= 75],
    "0.1 <= beta <= 0.3": lambda x: [cp.abs(TABLE.beta.to_numpy() @ x - 0.2) <= 0.1],
    "size >= 6e11": lambda x: [TABLE["size"].to_numpy() / 1e11 @ x >= 6],
    "sector <= 34%": lambda x: [each @ x <= 0.34 for each in (TECH, ENERGY, BANKS)],
    "90% >= Energy >= 85%": lambda x: [ENERGY @ x <= 0.9, ENERGY @ x >= 0.85],
    "80% <= Banks": lambda x: [BANKS @ x >= 0.8],
    "Tech == Energy + Banks": lambda x: [TECH @ x == 0.5],
}


def least_variance(rules):
    values = []
    for held in combinations(range(7), 3):
        own = cp.Variable(3, bounds=[0.01, 1])
        x = np.eye(7)[:, held] @ own
        risk = cp.quad_form(own, 1e3 * MARKET.covariance[np.ix_(held, held)])
        values.append(cp.Problem(cp.Minimize(risk), [cp.sum(x) == 1, *rules(x)]).solve(cp.CLARABEL))
    return min(values) / 1e3


@pytest.mark.parametrize("rule", RULES)
def test_each_binds_and_agrees_with_cvxpy(rule):
    expected = least_variance(RULES[rule])
    for solver in ("perspective-bnb", "scip-miqp")[: 2 if rule.startswith(("0.1", "Tech")) else 1]:
        answer = foliobench.solve(
            MARKET, cardinality=3, at_most=False, assets=TABLE, limits=[rule], solver=solver
        )
        assert answer.proved and answer.variance == pytest.approx(expected, rel=1e-5)
        assert any(each["binds"] for each in answer.limits)


def test_an_average_is_shown_in_the_columns_own_units(cli):
    TABLE.assign(asset=range(1, 8)).to_csv(cli.folder / "t.csv", index=False)
    rules = ("--limit", "esg >= 75", "--limit", "count(sector) <= 2", "--cardinality", 3)
    done = cli("solve", "synthetic-7", "--assets", "t.csv", *rules, "--table", "limits")
    assert ["esg", ">=", "75", "75", "yes"] in map(str.split, done.stdout.splitlines())
    assert "count(Banks) <= 2" in done.stdout and "average of ESG" in done.stderr


def test_an_asset_without_a_value_is_refused_unless_excluded():
    rules = {"assets": TABLE.assign(ESG=[45, None, 30, 55, 72, 60, 90]), "limits": ["esg >= 60"]}
    with pytest.raises(InputError, match="has no esg for B"):
        foliobench.solve(MARKET, **rules)
    for way in ({"exclude": ["B"]}, {"max_weight": {"B": 0}}):
        assert foliobench.solve(MARKET, **way, **rules).limits[0]["use"] >= 60 - 1e-6


@pytest.mark.parametrize("text", ["0.1 <= A >= 0.3", "count(A) >= count(B)", "A >= Nothing"])
def test_what_makes_no_sense_is_refused(text):
    with pytest.raises(InputError):
        parse_limits(text, Groups("m", "AB", {}))


def test_coefficients_are_part_of_the_problem_and_follow_their_assets():
    limit = Limit("average", (0, 2, 5), "<=", 0.5, coefficients=(0.1, 0.7, 0.4))
    one, other = (
        Constraints(3, mandate=Mandate((each,)))
        for each in (limit, replace(limit, coefficients=(0.7, 0.1, 0.4)))
    )
    assert Problem(MARKET, one).key != Problem(MARKET, other).key
    (kept,) = restrict_constraints(one, np.array([1, 2, 5]), np.zeros(3), 0.0).mandate.limits
    assert kept.row(3).tolist() == [0.0, 0.7, 0.4]


def test_a_stored_run_verifies(tmp_path):
    rules = {"assets": TABLE, "limits": ["esg >= 70", "Tech >= Energy"], "cardinality": 3}
    where = {"db": tmp_path / "r.db", "jobs": 1, "points": 2, "seeds": 1}
    foliobench.bench(instances=[MARKET], solvers=["pbil-ls"], **rules, **where)
    with Database(where["db"]) as database:
        (found,) = verify_runs(database, list_runs(database), MarketFinder([database], ()))
    assert not found.false and found.portfolios == 2
