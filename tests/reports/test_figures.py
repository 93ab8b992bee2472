"""A report draws only what applies, on axes that fit, and a solver always looks the same."""

from dataclasses import replace

import numpy as np
import pytest
from support.driving import run_suite, small_suite

from foliobench.reports.document import run_report
from foliobench.reports.exact_times import variants_of
from foliobench.reports.figures import paper
from foliobench.reports.figures.solver_styles import SolverStyles
from foliobench.reports.figures.style import Omitted, gap_axis, panels
from foliobench.reports.html import to_html
from foliobench.reports.labels import short_names
from foliobench.reports.verdict import verdict
from foliobench.store.database import Database

BUILT_IN = ["pbil-qp", "cga-qp", "scip-miqp", "pbil-ls", "perspective-bnb", "ga-rar", "sa-qp"]
WEAK = ("cga-qp:generations=3", {"name": "pbil-qp", "params": {"generations": 2}, "label": "pbil"})
SUITES = {
    "tracking": {"instances": ["synthetic-track-300"], "cardinality": [5, 8], "span": [0, 0.1]},
    "mandate": {"instances": ["synthetic-31"], "cardinality": 8, "assets": "made-up", "cost": 1e-3},
    "weighted": {"instances": ["synthetic-31"], "form": "weighted", "clock": "cpu"},
    "max-return": {"instances": ["synthetic-31"], "form": "max-return"},
}


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    with Database(tmp_path_factory.mktemp("figures") / "runs.db", create=True) as database:
        runs = {name: run_suite(database, small_suite(*WEAK, **s)) for name, s in SUITES.items()}
        yield {name: (run, run_report(database, run)) for name, run in runs.items()}


def figures_of(document):
    return {plot.name: plot.figure for plot in document.plots}


@pytest.mark.parametrize("name", SUITES)
def test_no_panel_is_empty_and_no_point_is_cut_off(reports, name):
    figures = figures_of(reports[name][1])
    assert {"figure-2-frontiers", "gaps", "anytime", "targets"} <= figures.keys()
    figures.pop("critical-difference", None)
    for axes in (axes for figure in figures.values() for axes in figure.axes):
        points = np.concatenate([line.get_xydata() for line in axes.lines])
        heights = points[np.isfinite(points).all(axis=1), 1]
        low, high = axes.get_ylim()
        assert len(heights) > 1 and low <= heights.min() and heights.max() <= high


def test_figure_two_keeps_to_the_span_with_a_panel_for_each_k(reports):
    run, document = reports["tracking"]
    figures = figures_of(document)
    for axes, market in zip(figures["figure-2-frontiers"].axes, run.stored.markets, strict=True):
        returns = [100 * each.mean_return for each in run.stored.trials if each.market is market]
        assert np.ptp(axes.get_ylim()) < 1.2 * np.ptp(returns)
        assert axes.get_xlabel().startswith("tracking") and axes.get_title() == market.title


def test_a_measure_that_is_undefined_gets_no_figure(reports, database):
    run = reports["tracking"][0]
    trials = [each._replace(measures=each.measures._replace(error=None)) for each in run.trials]
    document = run_report(database, replace(run, trials=trials))
    assert "excess" not in figures_of(document)
    assert "Variance above the unconstrained frontier” is not drawn" in to_html(document)


def test_figure_three_needs_a_population_that_converges(reports):
    run, styles = reports["weighted"][0], SolverStyles(["cga-qp:generations=3", "pbil"])
    cga, pbil = (each.trial.id for each in paper.middle_trials(run))
    assert isinstance(paper.diversity(run, {cga: [2, 1], pbil: [100, 97]}, styles), Omitted)
    (axes,) = paper.diversity(run, {cga: [2, 1], pbil: [100, 9]}, styles).figure.axes
    assert [list(line.get_ydata()) for line in axes.lines] == [[100, 9]]
    restarting = replace(run.trials[-1].trial.configuration, params={"restart": True})
    trials = [s._replace(trial=s.trial._replace(configuration=restarting)) for s in run.trials]
    assert (
        "restarts" in paper.diversity(replace(run, trials=trials), {pbil: [100, 9]}, styles).reason
    )


def test_figure_one_needs_two_endings_and_table_one_keeps_to_one_clock(database):
    settings = {"points": 2, "span": [0, 0.5]}
    run_suite(database, small_suite("perspective-bnb", cardinality="none", **settings))
    run_suite(database, small_suite("perspective-bnb", form="max-return", clock="cpu", **settings))
    run = run_suite(database, small_suite("perspective-bnb", **settings))
    variants = variants_of(database, run)
    assert list(map(str, variants)) == ["QP, C1", "QP, C1+C2"]
    document = run_report(database, run)
    assert not {"figure-1-statuses", "gaps", "profiles"} & figures_of(document).keys()
    assert [each.title for each in document.reruns] == ["run 3", "run 1"]


@pytest.mark.parametrize(("name", "clock"), [("weighted", "processor"), ("mandate", "wall")])
def test_the_limits_and_the_axes_name_the_clock(reports, name, clock):
    document = reports[name][1]
    assert f"are {clock} time" in " ".join(document.limits)
    assert figures_of(document)["anytime"].axes[0].get_xlabel() == f"{clock} time (s)"


def test_the_page_opens_with_the_verdict_and_gives_a_warning_once(reports, database):
    run = reports["max-return"][0]
    stored = replace(run.stored, run=replace(run.stored.run, state="interrupted"))
    document = run_report(database, replace(run, stored=stored))
    assert document.verdict == verdict(run, short_names(run.stored))
    page = to_html(document)
    order = ['class="verdict"', "was interrupted", "<table", "Run it again", "<img"]
    assert sorted(order, key=page.index) == order and page.count("was interrupted") == 1


@pytest.mark.parametrize("gaps", [[12, 15], [0.5, 90], [0, 4, 30], [0, 0], [-1e-9, 1e-4, 0.2]])
def test_an_axis_of_gaps_fits_them(gaps):
    _, (axes,) = panels(1)
    axes.plot(gaps)
    gap_axis(axes, "gap")
    low, high = axes.get_ylim()
    top = max(*gaps, 0.01)
    assert min(gaps) - top / 10 < low <= min(gaps) and max(gaps) <= high <= 2 * top


def test_a_labelled_solver_has_its_usual_colour_in_a_report(reports):
    cga, pbil = figures_of(reports["mandate"][1])["targets"].axes[0].lines
    assert (cga.get_color(), pbil.get_color()) == ("#E69F00", "#0072B2")


def test_a_solver_keeps_its_look_whoever_else_runs():
    for solver in (*BUILT_IN, "mine"):
        usual = SolverStyles([solver]).line(solver, markers=True)
        crowd = {each: each for each in (*BUILT_IN, "another") if each != solver}
        assert SolverStyles({**crowd, "short": solver}).line("short", markers=True) == usual
        assert SolverStyles([solver, f"{solver}:a=1"], {"old": solver}).line(solver, True) == usual


def test_no_two_solvers_look_the_same():
    labels = [*BUILT_IN, "pbil-qp:lr=0.1", *(f"mine{number}" for number in range(50))]
    few, all_of_them = SolverStyles(labels[:16]), SolverStyles(labels)
    assert len({few.line(each)["color"] for each in labels[:16]}) == 16
    styles = [all_of_them.dots(each) for each in labels]
    assert len({(each["color"], each["marker"]) for each in styles}) == len(labels)
