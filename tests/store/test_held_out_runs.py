"""Runs with held-out dates: stored, compared, joined, verified and merged."""

import numpy as np
import pandas as pd
import pytest
from sqlalchemy import delete, update
from support.made_up import store_run

import foliobench
from foliobench.model.outcome import Outcome, Status
from foliobench.regressions.baselines import baseline_for, record_verdict, why_no_baseline
from foliobench.reports import held_out
from foliobench.reports.labels import short_names
from foliobench.reports.leaderboard import leaderboard
from foliobench.running.resuming import changed_contents, plan_of
from foliobench.running.verifying import MarketFinder, merge_runs, verify_runs
from foliobench.scoring.joining import read_joined
from foliobench.scoring.trials import score_trials
from foliobench.store import schema
from foliobench.store.database import Database
from foliobench.store.reader import find_run, read_run

RETURNS = np.random.default_rng(0).normal(0, 0.01, (60, 8))
RETURNS[:30, 0] *= 5  # A is the riskiest asset in sample,
RETURNS[30:, 7] *= 5  # and H out of sample


@pytest.fixture
def path(tmp_path):
    pd.DataFrame(RETURNS, columns=list("ABCDEFGH")).to_csv(tmp_path / "m.csv", index=False)
    return str(tmp_path / "m.csv")


def equal_weights(name, task):
    """Each solver's name lists its assets, and it takes as many of them as it may."""
    assets = np.array(sorted(ord(each) - ord("A") for each in name[: task.problem.max_count]))
    portfolio = task.problem.portfolio(assets, np.full(len(assets), 1 / len(assets)))
    return Outcome(Status.FEASIBLE, 1.0, portfolio=portfolio)


def stored(database, path, names=("BCDEF", "ACDEF"), **settings):
    usual = {"train": 30, "no_target": True, "cardinality": [1, 2, 3, 4, 5], "seeds": 1}
    return store_run(database, names, equal_weights, instances=[path], **usual | settings)


def test_false_test_figures_are_found_and_put_right(new_location, database, path):
    def verified(*files):
        return verify_runs(source, [find_run(source)], MarketFinder([source], files))[0]

    with Database(new_location(), create=True) as source:
        right = [each.trial.test_risk for each in stored(source, path).trials]
        assert right[:2] == pytest.approx(RETURNS[30:, :2].var(axis=0, ddof=1), rel=1e-9)
        assert verified().portfolios == 10 and not verified().false
        with source.writing() as connection:
            connection.execute(update(schema.trials).values(test_risk=1e-9))
        assert len(verified().false) == 10 and "its test risk is stored" in verified().false[0]
        list(merge_runs(source, database))
        assert [each.test_risk for each in read_run(database).trials] == pytest.approx(right)
        assert (
            verify_runs(database, [find_run(database)], MarketFinder([database]))[0].portfolios
            == 10
        )
        numbers, later = schema.market_numbers, read_run(source).markets[0].held_out
        with source.writing() as connection:
            connection.execute(delete(numbers).where(numbers.c.digest == later))
        assert verified().unchecked == {"m": 10} and len(verified(path).false) == 10


def test_other_held_out_data_are_not_the_same(database, path):
    first, same, other = (stored(database, path, test=each).stored for each in (30, 30, 20))
    record_verdict(database, first.run, schema.Verdict.PASSED, None)
    assert baseline_for(database, same.run).id == 1 and not baseline_for(database, other.run)
    assert "held-out data differ" in why_no_baseline(database, other.run)
    assert score_trials(read_joined(database, [1, 2])).is_tested
    mixed = score_trials(read_joined(database, [1, 3]))
    assert len(mixed.trials) == 20 and not mixed.is_tested
    assert "did not hold out the same data of m" in leaderboard(mixed).warnings[0]
    frame = pd.read_csv(path, dtype=str)
    frame.iloc[45, 3] = "0.02"
    frame.to_csv(path, index=False)
    changes = changed_contents(first.run, plan_of(first.run, None))
    assert changes == ["the held-out data of m has changed"]


@pytest.mark.parametrize(
    ("names", "phrase"),
    [
        (
            ("HCDEF", "ACDEF"),
            "seldom went with less risk on the held-out dates: it did on 0 of the 5",
        ),
        (("BCDEF", "AHDEF"), "usually went with less risk"),
        (("BCDEF",), "No gaps differ"),
    ],
)
def test_the_leaderboard_says_whether_a_smaller_gap_helped(database, path, names, phrase):
    assert phrase in " ".join(leaderboard(stored(database, path, names)).notes)


def test_both_risks_are_shown_side_by_side_and_by_count(database, path):
    run = stored(database, path)
    headings = [each.heading for each in leaderboard(run).shown]
    assert headings[headings.index("gap %") :][:3] == ["gap %", "risk", "test risk"]
    (table,) = held_out.tables_by_count(run, short_names(run.stored), "")
    unit = float(table.sections[0].heading.split()[-1])
    risks = [part[:, each].var(ddof=1) for each in (1, 0) for part in (RETURNS[:30], RETURNS[30:])]
    shown = [unit * float(each) for each in table.cells(table.rows[0])[1:]]
    assert shown == pytest.approx(risks, rel=0.01)


def test_problems_keep_the_later_dates_back_and_imports_are_scored_on_them(cli, path):
    flags = ("--instance", path, "--train", 30, "--no-target", "--cardinality", 2)
    cli("problems", *flags, "--out", "out")
    written = np.loadtxt(cli.folder / "out" / "m_covariance.csv", delimiter=",")
    assert written == pytest.approx(np.cov(RETURNS[:30].T), rel=1e-9)
    assert len(list((cli.folder / "out").iterdir())) == 5
    (cli.folder / "w.csv").write_text("asset,weight\nB,0.5\nC,0.5\n")
    cli("import", "w.csv", "--name", "mine", *flags)
    (row,) = foliobench.results(db=cli.folder / "foliobench.db").itertuples()
    later = RETURNS[30:, 1:3].mean(axis=1)
    assert (row.test_risk, row.test_return) == pytest.approx((later.var(ddof=1), later.mean()))
