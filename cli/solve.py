"""`foliobench solve`."""

from contextlib import closing
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from foliobench.cli import options
from foliobench.cli.options import AnswerFormat, flag
from foliobench.errors import InputError, RunError
from foliobench.options import ConstraintOptions, MandateOptions, ReadOptions, Topic

if TYPE_CHECKING:
    from foliobench.judging.solved import Solved
    from foliobench.model import Problem

_DEFAULT_POINTS = 20


class AnswerTable(StrEnum):
    PORTFOLIO = "portfolio"
    LIMITS = "limits"
    ALTERNATIVES = "alternatives"
    ORDERS = "orders"


@options.with_flags(ConstraintOptions, MandateOptions, ReadOptions)
def solve(
    market: options.MarketFiles,
    target_return: options.TargetReturn = None,
    volatility_cap: options.VolatilityCap = None,
    variance_cap: options.VarianceCap = None,
    risk_weight: options.RiskWeight = None,
    max_sharpe: options.MaxSharpe = False,
    risk_free: options.RiskFree = None,
    annual: options.Annual = False,
    alternatives: Annotated[
        int | None,
        flag(
            Topic.PROBLEMS,
            "Also list up to N portfolios that hold other assets and are nearly as good. N can be "
            "100 at most.",
            "N",
            min=0,
            max=100,
        ),
    ] = None,
    frontier: Annotated[
        bool,
        flag(
            Topic.PROBLEMS,
            "Solve at a series of target returns, and plot the results. For the exact curve, use "
            "`foliobench frontier`.",
            spelling="--frontier",
        ),
    ] = False,
    points: Annotated[
        int | None,
        flag(
            Topic.PROBLEMS,
            f"With --frontier, use P target returns. The default is {_DEFAULT_POINTS}.",
            "P",
            min=2,
            max=2000,
        ),
    ] = None,
    solver: options.Solver = options.DEFAULT_SOLVER,
    time_limit: options.TimeLimit = options.DEFAULT_SECONDS,
    seed: options.Seed = 0,
    format: Annotated[AnswerFormat, options.format_flag()] = AnswerFormat.TABLE,
    table: Annotated[
        AnswerTable | None,
        flag(
            Topic.OUTPUT,
            "Print only this table. By default all are printed, but CSV has only the portfolio.",
        ),
    ] = None,
    plot: Annotated[
        Path | None, options.plot_flag("frontier.png", "the plot of --frontier")
    ] = None,
    write_model: Annotated[
        Path | None,
        flag(
            Topic.OUTPUT,
            "Also write the problem to this .lp or .mps file, to check it with another solver.",
            "FILE",
        ),
    ] = None,
    *,
    changes: options.Changes,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    r"""Find the best portfolio, and the trades that reach it.

    By default this finds the least risky portfolio of exactly 10 assets, each with a weight of at
    least 1%. For another objective, give one of the first five flags below. The result says whether
    it is proved optimal. Press Ctrl-C to stop early with the best portfolio so far. Nothing is
    stored.

    Examples:
        # Find the least risky five assets that earn 20% a year.
        foliobench solve examples/prices.csv --cardinality 5 \
            --target-return 20% --annual
        # Rebalance an account, and list the orders in whole shares.
        foliobench solve examples/prices.csv --assets examples/positions.csv \
            --capital 100000 --cardinality 6 --limit "Sector <= 30%" --cost 0.1%
    """
    from foliobench.cli.output import notice
    from foliobench.cli.progress import SolveProgress
    from foliobench.markets.catalog import load_files
    from foliobench.plans.question import Question
    from foliobench.plans.suite import settings_with
    from foliobench.plans.task import Task
    from foliobench.running import answering
    from foliobench.running.interrupts import stop_requests
    from foliobench.running.winners import with_winners

    question = Question(
        target_return,
        volatility_cap,
        variance_cap,
        risk_weight,
        max_sharpe,
        frontier,
        risk_free or 0.0,
        annual,
    )
    for is_idle, why in (
        (points and not frontier, "--points has no effect without --frontier"),
        (alternatives and max_sharpe, "--alternatives has no effect with --max-sharpe"),
        (
            alternatives and frontier and format is not AnswerFormat.JSON,
            "--alternatives has no effect with --frontier, except in JSON",
        ),
        (
            alternatives and format is AnswerFormat.CSV and not (table or frontier),
            "--alternatives has no effect in CSV without --table alternatives",
        ),
        (
            table and (frontier or format is AnswerFormat.JSON),
            "--table has no effect with --frontier or in JSON",
        ),
    ):
        if is_idle:
            notice(f"{why}.", "yellow")
    if table is AnswerTable.ORDERS and "capital" not in changes:
        raise InputError("--table orders needs --capital")
    alternatives = None if max_sharpe else alternatives
    if plot is not None and not frontier:
        raise InputError("--plot needs --frontier")
    if write_model is not None and (
        frontier or max_sharpe or write_model.suffix.lower() not in (".lp", ".mps")
    ):
        raise InputError(
            "--write-model takes an .lp or .mps file, and one problem, not --frontier or "
            "--max-sharpe"
        )
    plot = plot_file(plot or Path("frontier.png"))
    loaded = load_files(market, data_dir, settings_with(**changes))
    settings = answering.settings_for(loaded, solver, time_limit=time_limit, **changes)
    (entry,) = with_winners(settings, db).solvers
    configuration = answering.with_alternatives(entry.name, entry.params, alternatives)
    question = question.on(loaded, may_have_costs=bool(settings.cost or settings.assets))
    problem = answering.pose(loaded, settings, question)
    if write_model is not None:
        _write_model(problem, write_model)
    if seed and configuration.deterministic:
        notice(f"--seed has no effect on {configuration.label}.", "yellow")
    task = Task(problem, 1, configuration, seed, time_limit)
    points = (points or _DEFAULT_POINTS) if frontier else None
    with (
        stop_requests() as stop,
        closing(answering.Desk(stop)) as desk,
        SolveProgress(points) as progress,
    ):
        if points:
            answers = answering.sweep(desk, task, question, points, progress)
        else:
            answers = [answering.answer(desk, task, question, progress)]
    if points:
        _show_sweep(answers, format, plot)
    else:
        _show_answer(answers[0], format, alternatives or 0, table)
    if answers[-1].interrupted:
        found = sum(each.outcome.portfolio is not None for each in answers)
        raise RunError(
            f"interrupted with {found} of {points} points found"
            if points
            else "interrupted: this is the best portfolio so far, and it is not proved optimal"
        )


def plot_file(path: Path) -> Path:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot must name a .png, .svg or .pdf file, got {path}")
    return path


def _write_model(problem: "Problem", path: Path) -> None:
    from foliobench.cli.output import notice
    from foliobench.reports.html import save
    from foliobench.reports.models import model_file

    text, key = model_file(problem, path.suffix.lower())
    save(path, text.encode())
    notice(f"Wrote {path}: {key}")


def _show_answer(
    solved: "Solved", format: AnswerFormat, alternatives: int, only: AnswerTable | None
) -> None:
    from foliobench.cli.output import notice, show, write
    from foliobench.model.outcome import ANSWERS
    from foliobench.reports.answer import answer_tables
    from foliobench.reports.assurance import marked_unproved
    from foliobench.reports.export import export_answer
    from foliobench.reports.formats import to_json
    from foliobench.reports.orders import Order
    from foliobench.reports.table import Column
    from foliobench.reports.unreachable import what_would_fit

    outcome, tables = solved.outcome, answer_tables(solved, alternatives)
    if format is AnswerFormat.JSON:
        write(to_json(export_answer(solved)))
        for warning in (warning for table in tables.values() for warning in table.warnings):
            notice(warning, "yellow")
    elif outcome.status in ANSWERS:
        if only and only not in tables and outcome.portfolio and not solved.interrupted:
            raise InputError(f"--table {only}: this answer has none")
        if only or format is AnswerFormat.CSV:
            whole = tables[AnswerTable.PORTFOLIO]
            chosen = tables.get(only or "", whole)
            if only is AnswerTable.ORDERS and chosen is not whole:
                # Whoever trades must know of doubtful data, and whether it is proved.
                warnings = [*whole.warnings, *chosen.warnings]
                chosen = replace(chosen, warnings=warnings, notes=[*chosen.notes, whole.notes[-1]])
            elif only is AnswerTable.ORDERS:  # there are none, but a program expects their columns
                chosen = replace(whole, columns=[*map(Column, Order._fields)])
            tables = {"": chosen}
        for table in tables.values():
            shown = marked_unproved(table) if solved.interrupted else table
            show(shown, options.TableFormat(format))
            if format is AnswerFormat.CSV and table.notes:
                notice("\n".join(table.notes))
    if outcome.status not in ANSWERS:
        reason = outcome.message or "it found no portfolio"
        if solved.conflict:
            reason += f". No portfolio keeps all of these rules: {'; '.join(solved.conflict)}"
        reason = ". ".join([reason, " ".join(what_would_fit(solved))]).rstrip(". ")
        raise RunError(f"{solved.task.configuration.label} ended as {outcome.status}: {reason}")


def _show_sweep(answers: list["Solved"], format: AnswerFormat, plot: Path) -> None:
    from foliobench.cli.output import notice, show, write
    from foliobench.markets.critical_line import unconstrained_frontier
    from foliobench.reports.export import export_answer
    from foliobench.reports.figures.sweep import frontier_plot
    from foliobench.reports.formats import to_json
    from foliobench.reports.html import save
    from foliobench.reports.sweep import frontier_table

    if format is AnswerFormat.JSON:
        write(to_json([export_answer(each) for each in answers]))
    else:
        show(frontier_table(answers), options.TableFormat(format))
    if not any(each.outcome.portfolio for each in answers):
        raise RunError(f"no point has a portfolio: {answers[-1].outcome.message or 'none in time'}")
    unconstrained = unconstrained_frontier(answers[0].task.problem.market)
    save(plot, frontier_plot(answers, unconstrained).saved_as(plot.suffix[1:].lower()))
    notice(f"Wrote {plot}")
