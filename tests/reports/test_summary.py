"""The default leaderboard and its verdict, on made-up outcomes."""

import re
import shutil
import subprocess

import pytest
from support.made_up import PROVENANCE, holding, store_run

import foliobench
from foliobench.model.outcome import Outcome, Status
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import built_in_suites, load_suite
from foliobench.reports.latex import to_latex
from foliobench.reports.leaderboard import leaderboard
from foliobench.reports.summary import summary
from foliobench.reports.table import Column, Section, Table
from foliobench.reports.terminal import line_count
from foliobench.reports.verdict import verdict
from foliobench.scoring.trials import score_trials
from foliobench.store.reader import read_run
from foliobench.store.schema import RunState
from foliobench.store.writer import RunMetadata, RunWriter

MISS = Outcome(Status.NO_SOLUTION, 1.0)
TWO_MARKETS = ["synthetic-12", "synthetic-14"]


def store_suite(database, suite, data_dir=None):
    """The solvers get worse in the suite's order, but the last ties and the second misses once."""
    plan = make_plan(suite, data_dir)
    writer = RunWriter.begin(database, plan, PROVENANCE, RunMetadata(1, None))
    for task in plan.tasks:
        place = plan.configurations.index(task.configuration) % (len(plan.configurations) - 1)
        variance = task.problem.market.variance_scale * (5 + place * task.point)
        bound = 0.0 if task.configuration.deterministic else None
        is_missed = (place, task.point) == (1, 2)
        writer.add(task, MISS if is_missed else holding(task, variance, bound=bound))
    writer.end(RunState.COMPLETE)


def compiles(folder, tables, layout):
    if shutil.which("pdflatex") is None:
        pytest.skip("pdflatex is not installed")
    preamble = rf"\documentclass[{layout}]{{article}}\usepackage{{booktabs}}\begin{{document}}"
    (folder / "tables.tex").write_text(f"{preamble}\n{tables}\\end{{document}}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
    return done.returncode == 0 and not re.search("Overfull|Float too large", done.stdout)


def check_shape(cli, database, suite, data_dir=None):
    store_suite(database, suite.overridden(points=min(suite.points, 12), seeds=1), data_dir)
    shown = cli("leaderboard").stdout
    assert len(shown.splitlines()) <= 30 and max(map(len, shown.splitlines())) <= 80, shown
    assert len(re.findall(r"^\d [ ≈?!]* [a-z]", shown, re.MULTILINE)) == len(suite.solvers)
    latex = cli("leaderboard", "--format", "latex").stdout
    summary_float = latex.partition("\n\n")[0]  # with held-out dates, the table by K follows
    assert summary_float.count(r"\begin{table") == 1 and not re.search(r"\w=", latex)
    assert compiles(cli.folder, latex, "onecolumn")


@pytest.mark.parametrize("name", built_in_suites())
def test_a_built_in_suite_fits_one_screen_and_one_float(cli, database, orlib_dir, name):
    check_shape(cli, database, load_suite(name), orlib_dir)


@pytest.mark.parametrize("name", [each for each in built_in_suites() if load_suite(each).fallback])
def test_so_do_the_markets_that_stand_in(cli, database, name):
    suite = load_suite(name)
    check_shape(cli, database, suite.overridden(instances=suite.fallback))


def test_long_notes_leave_fewer_rows_in_a_float(tmp_path):
    rows = [Section(None, [("a solver with a name that needs both columns of the page",)] * 36)]
    table = Table("Results", [Column("label", "solver")], rows, ["A note of some length."] * 60)
    assert compiles(tmp_path, to_latex(table), "onecolumn")


def hard_run(database, outcome):
    """`outcome(place, task, least)` gets the solver's place in the suite and a winning variance."""
    markets = ["synthetic-41", "synthetic-42", "synthetic-43"]
    plan = make_plan(load_suite("hard").overridden(seeds=1, instances=markets))
    writer = RunWriter.begin(database, plan, PROVENANCE, RunMetadata(1, None))
    for task in plan.tasks:
        place = plan.configurations.index(task.configuration)
        writer.add(task, outcome(place, task, task.problem.market.variance_scale))
    writer.end(RunState.COMPLETE)
    return summary(score_trials(read_run(database, writer.run_id)))


def test_a_run_like_the_readmes_explains_each_column_on_a_line_of_its_own(database):
    def outcome(place, task, least):
        excess = min(place, 5) * (task.point - 1) / 100  # the last two tie
        bound = least if task.configuration.deterministic else None
        return holding(task, least * (1 + excess), bound=bound)

    table = hard_run(database, outcome)
    assert headings(table)[3:] == ["gap %", "ERT s", "hit %", "proved"]
    openings = [*headings(table)[3:], "≈ means", "The lower table", "A point is"]
    assert all(note.startswith(start) for note, start in zip(table.notes, openings, strict=True))
    assert max(map(len, table.notes)) <= 80 and line_count(table) <= 30


def test_a_full_screen_still_explains_what_ranks_the_solvers_and_every_sign(database):
    def outcome(place, task, least):
        if (place, task.point) == (1, 2):
            return MISS
        bound = least if task.configuration.deterministic else None
        return holding(task, least * (1 + place % 6 * (task.point - 1) / 100), bound=bound)

    table = hard_run(database, outcome)
    assert headings(table)[3:] == ["loss %", "ERT s", "gap %", "cover %", "hit %", "proved"]
    phrases = ("loss % is", "ERT s is", "gap % is", "≈ means", "* marks", "leaderboard --full")
    assert all(phrase in table.notes[-1] for phrase in phrases) and line_count(table) <= 30


def worse_by(factor, seconds=1.0, at=range(1000)):
    def outcome(name, task):
        if name == "a":
            return holding(task, 1e-2)
        return holding(task, 1e-2 * (factor if task.point in at else 1), seconds=seconds)

    return outcome


def mostly_better(name, task):
    """B is a little better everywhere but at one point, where it is far worse."""
    if name == "a":
        return holding(task, 1e-2 if task.point == 1 else 1.01e-2)
    return holding(task, 2e-2 if task.point == 1 else 1e-2)


def b_misses(name, task):
    return MISS if name == "b" and task.point > 3 else holding(task, 1e-2)


@pytest.mark.parametrize(
    ("names", "points", "outcome", "phrases"),
    [
        ("ab", 8, worse_by(1.1), ["a wins, with a mean gap of 0 % against 10.00 %", "(p = 0.008)"]),
        ("ab", 5, worse_by(1.1), ["a ranks first", "ahead of b on every point, but 5 points are"]),
        ("abc", 5, worse_by(1.1), ["ahead of all others on every point", "too few to name"]),
        ("ab", 5, worse_by(1.1, at=range(5)), ["a ranks first", ". But 5 points are too few"]),
        ("ab", 12, worse_by(1), ["same mean gap as b, 0 %", "no clear winner", "better than b."]),
        ("ab", 12, worse_by(1, seconds=3), ["a wins on speed only", "3.0 times as fast"]),
        ("ab", 20, mostly_better, ["a ranks first", "no clear winner", "the test favours b"]),
        ("ab", 12, b_misses, ["a wins", "mean loss", "0 % against 75.00 % for b"]),
        ("b", 12, b_misses, ["b is the only solver,", "only 3 of 12 trials"]),
        ("ab", 4, lambda n, t: MISS if n == "b" else holding(t, 1), ["only solver that found"]),
        ("ab", 4, lambda *_: MISS, ["No solver found a verified portfolio"]),
    ],
)
def test_the_verdict_claims_no_more_than_the_tests_show(database, names, points, outcome, phrases):
    run = store_run(database, list(names), outcome, points=points, seeds=1)
    text = verdict(run).replace("Honest:how=", "")
    assert all(phrase in text for phrase in phrases), text
    assert summary(run).verdict == verdict(run)


def test_a_winner_must_beat_every_other_solver(database):
    def outcome(name, task):
        return worse_by(1.01)(name, task) if name != "c" else worse_by(2, at=[1])(name, task)

    text = verdict(store_run(database, list("abc"), outcome, points=12, seeds=1))
    assert text.endswith("not significantly better than Honest:how=c.")


@pytest.mark.parametrize(("points", "mark"), [(12, "≈"), (8, "?")])
def test_too_few_points_is_about_all_that_are_shared(database, points, mark):
    """Half of the points tie, so that neither test has enough of them on its own."""

    def outcome(name, task):
        return holding(task, 1e-2 * (1 + 0.01 * int(name) * (task.point % 2)))

    run = store_run(database, list("0123456"), outcome, points=points, seeds=1)
    assert [row["mark"] for row in leaderboard(run).records()] == ["", *[mark] * 6]


def headings(table):
    return [column.heading for column in table.shown]


def test_what_decides_comes_first_and_what_says_nothing_goes(database):
    tied = summary(store_run(database, ["a", "b"], worse_by(1, seconds=3), points=8))
    assert headings(tied) == ["#", "solver", "gap %", "ERT s"]
    assert tied.notes[0].startswith("Every solver has hit % = 100 and APE % = ")
    alike = store_run(database, ["a", "b"], lambda _, task: b_misses("b", task), points=6)
    assert headings(summary(alike))[3:7] == ["loss %", "ERT s", "gap %", "cover %"]


@pytest.mark.parametrize(
    ("settings", "measure"),
    [({}, "APE %"), ({"span": [0, 0.5]}, "gap %"), ({"form": "max-return"}, "APE %")],
)
def test_the_ape_is_shown_where_it_is_the_papers(database, settings, measure):
    run = store_run(database, ["a", "b"], worse_by(1.1), instances=TWO_MARKETS, **settings)
    (across,) = summary(run).subtables
    assert headings(across) == [measure, *TWO_MARKETS]


def test_an_ape_that_misses_flatter_is_marked_and_never_the_best(database):
    def outcome(name, task):
        return MISS if name == "b" and task.point > 1 else holding(task, 1e-2)

    run = store_run(database, ["a", "b"], outcome, instances=TWO_MARKETS)
    (across,) = summary(run).subtables
    whole, partial = across.rows
    assert across.bests(whole)[1:] == [True, True] and not any(across.bests(partial))
    assert all(cell.startswith("*") for cell in across.cells(partial)[1:])


def test_the_flags_and_formats(cli, database):
    def outcome(name, task):
        return holding(task, 1.5e-2 if name == "c" else 1e-2)

    store_run(database, list("abc"), outcome, instances=TWO_MARKETS, points=8)
    full = cli("leaderboard", "--full").stdout
    assert all(f"── {name} " in full for name in (*TWO_MARKETS, "All markets"))
    rows = cli.json("leaderboard", "--show", "med")
    assert len(rows) == 9 and list(rows[0])[8:10] == ["ape_percent", "ape_spread"]
    frame = foliobench.leaderboard(db=cli.folder / "foliobench.db")
    assert frame.gap_percent.tolist() == [row["gap_percent"] for row in rows]
    assert frame.attrs["verdict"] in cli("leaderboard", "--format", "markdown").stdout
    latex = cli("leaderboard", "--format", "latex", "--show", "gap,hit").stdout
    assert r"synthetic-12 & \textbf{0.000} & \textbf{0.000} & 50.00 \\" in latex
    assert "Honest \\#3 ran with how set to c" in latex
    assert "how=" not in latex and "APE" not in latex
    assert "ape, cover, dev" in cli("leaderboard", "--show", "gap,nope", expect=2).stderr
    assert "--show" in cli("leaderboard", "--show", "gap", "--pairs", expect=2).stderr


def test_labels_read_as_typed_and_are_stored_as_they_were(cli, database):
    long = "pbil-qp:restart=true,samples=40,elite=3"
    solvers = ["sa-qp:restarts=none", long, {"name": "cga-qp", "label": "[red]a|b_&"}]
    store_suite(database, load_suite("smoke").overridden(solvers=solvers, instances=TWO_MARKETS))
    shown = cli("leaderboard").stdout
    assert "null" not in shown + cli("leaderboard", "--full").stdout
    assert "sa-qp:restarts=none" in shown and f"pbil-qp is short for {long}" in shown
    assert shown.count("[red]a|b_&") >= 2
    assert "sa-qp:restarts=null" in [row["label"] for row in cli.json("leaderboard")]
    assert cli.json("leaderboard", "--versus", "sa-qp:restarts=none")
    assert "=" not in cli("leaderboard", "--pairs", "--format", "latex").stdout.replace("= ", "")


def test_many_long_names_are_shown_a_few_markets_at_a_time(database):
    markets = [f"synthetic-{size}" for size in range(10, 18)]
    run = store_run(database, list("abcdef"), worse_by(1.1), instances=markets, points=1, seeds=1)
    parts = summary(run).subtables
    assert len(parts) > 1 and [name for each in parts for name in headings(each)[1:]] == markets


def test_changs_rows_stand_beside_their_protocol(cli, database, orlib_dir):
    suite = load_suite("chang").overridden(instances=["port1", "port5"], seeds=1)
    store_suite(database, suite, orlib_dir)
    rows = cli.json("leaderboard", "--table", "3")
    quoted = [row["mean_deviation_percent"] for row in rows if row["source"] == "quoted"]
    assert quoted == [1.0974, 1.1217, 1.0957, 0.7961, 0.8975, 0.6732]
    assert all(row["ape_percent"] is None for row in rows if row["source"] == "quoted")
    assert rows[0]["variance_error_percent"] > 0
    shown = " ".join(cli("leaderboard", "--table", "3").stdout.split())
    assert "Tabu search (Chang et al.)† 1.1217 0.8975" in shown and "do not rank solvers" in shown
    latex = cli("leaderboard", "--table", "3", "--format", "latex").stdout
    assert r"\textbf" not in latex and compiles(cli.folder, latex, "twocolumn")


def test_a_long_label_is_cut_and_spelled_out_and_no_name_passes_for_the_defaults(cli, database):
    long = "A solver with a name that no table has any room for"
    solvers = [{"name": "pbil-ls", "label": long}, "ga-rar:restarts=none"]
    solvers.append("ga-rar:restarts=none,prune=true,weight=3")
    store_suite(database, load_suite("smoke").overridden(solvers=solvers, instances=TWO_MARKETS))
    shown = " ".join(cli("leaderboard").stdout.split())
    assert f"A solver with a name that… is short for {long}." in shown
    assert "ga-rar #1 is short for ga-rar:" in shown
    above_the_legend, _ = cli("leaderboard").stdout.split("\nloss % is the mean gap")
    assert len(above_the_legend.splitlines()) < 21
    assert long in cli("leaderboard", "--format", "latex").stdout
