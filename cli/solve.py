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
    from foliobench.judging.solve_result import SolveResult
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
    from foliobench.cli.output import warn
    from foliobench.cli.progress import SolveProgress
    from foliobench.markets.catalog import load_files
    from foliobench.plans.goal import Goal
    from foliobench.plans.suite import settings_with
    from foliobench.plans.task import Task
    from foliobench.running import answering
    from foliobench.running.interrupts import stop_requests
    from foliobench.running.tuned import with_tuned_params

    goal = Goal(
        target_return=target_return,
        volatility_cap=volatility_cap,
        variance_cap=variance_cap,
        risk_weight=risk_weight,
        max_sharpe=max_sharpe,
        frontier=frontier,
        risk_free=risk_free or 0.0,
        annual=annual,
    )
    if points and not frontier:
        warn("--points has no effect without --frontier.")
    if alternatives and max_sharpe:
        warn("--alternatives has no effect with --max-sharpe.")
    if alternatives and frontier and format is not AnswerFormat.JSON:
        warn("--alternatives has no effect with --frontier, except in JSON.")
    if alternatives and format is AnswerFormat.CSV and not (table or frontier):
        warn("--alternatives has no effect in CSV without --table alternatives.")
    if table and (frontier or format is AnswerFormat.JSON):
        warn("--table has no effect with --frontier or in JSON.")
    if table is AnswerTable.ORDERS and "capital" not in changes:
        raise InputError("--table orders needs --capital, the amount of money to invest")
    alternatives = None if max_sharpe else alternatives
    if plot is not None and not frontier:
        raise InputError("--plot needs --frontier, because a single portfolio is not plotted")
    if write_model is not None and write_model.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"--write-model must name an .lp or .mps file, got {write_model}")
    if write_model is not None and (frontier or max_sharpe):
        raise InputError(
            "--write-model writes one problem, so it cannot be used with --frontier or "
            "--max-sharpe, which solve several"
        )
    plot = options.plot_path(plot or Path("frontier.png"))
    loaded = load_files(market, data_dir, settings_with(**changes))
    settings = answering.settings_for(loaded, solver, time_limit=time_limit, **changes)
    (entry,) = with_tuned_params(settings, db).solvers
    configuration = answering.with_alternatives(entry.name, entry.params, alternatives)
    goal = goal.on(loaded, may_have_costs=bool(settings.cost or settings.assets))
    problem = answering.make_problem(loaded, settings, goal)
    if write_model is not None:
        _write_model(problem, write_model)
    if seed and configuration.deterministic:
        warn(f"--seed has no effect on {configuration.label}, which is deterministic.")
    task = Task(problem, point=1, configuration=configuration, seed=seed, time_limit=time_limit)
    points = (points or _DEFAULT_POINTS) if frontier else None
    with (
        stop_requests() as stop,
        closing(answering.SolverSession(stop)) as session,
        SolveProgress(points) as progress,
    ):
        if points:
            answers = answering.sweep(session, task, goal, points, progress)
        else:
            answers = [answering.answer(session, task, goal, progress)]
    if points:
        _show_sweep(answers, format, plot)
    else:
        _show_answer(answers[0], format, alternatives or 0, table)
    if answers[-1].interrupted:
        found = sum(each.outcome.portfolio is not None for each in answers)
        raise RunError(
            f"the search was interrupted with {found} of {points} points found"
            if points
            else "the search was interrupted, so this portfolio is not proved optimal"
        )


def _write_model(problem: "Problem", path: Path) -> None:
    from foliobench.cli.output import notice
    from foliobench.reports.html import save
    from foliobench.reports.models import model_file

    text, key = model_file(problem, path.suffix.lower())
    save(path, text.encode())
    notice(f"Wrote {path}: {key}")


def _show_answer(
    result: "SolveResult", format: AnswerFormat, alternatives: int, only: AnswerTable | None
) -> None:
    from foliobench.cli.output import notice, show, warn, write
    from foliobench.model.outcome import ANSWERS
    from foliobench.reports.answer import answer_tables
    from foliobench.reports.export import export_answer
    from foliobench.reports.formats import to_json
    from foliobench.reports.optimality import marked_unproved
    from foliobench.reports.orders import Order
    from foliobench.reports.table import Column
    from foliobench.reports.unreachable import what_would_fit

    outcome, tables = result.outcome, answer_tables(result, alternatives)
    if format is AnswerFormat.JSON:
        write(to_json(export_answer(result)))
        warn(*(warning for table in tables.values() for warning in table.warnings))
    elif outcome.status in ANSWERS:
        if only and only not in tables and outcome.portfolio and not result.interrupted:
            raise InputError(f"this result has no {only} to show. Leave out --table {only}")
        if only or format is AnswerFormat.CSV:
            whole = tables[AnswerTable.PORTFOLIO]
            chosen = tables.get(only or "", whole)
            if only is AnswerTable.ORDERS and chosen is not whole:
                # Someone who trades from this table needs the warnings and the proof status too.
                warnings = [*whole.warnings, *chosen.warnings]
                chosen = replace(chosen, warnings=warnings, notes=[*chosen.notes, whole.notes[-1]])
            elif only is AnswerTable.ORDERS:  # no orders, but a program expects their columns
                chosen = replace(whole, columns=[*map(Column, Order._fields)])
            tables = {"": chosen}
        for table in tables.values():
            shown = marked_unproved(table) if result.interrupted else table
            show(shown, options.TableFormat(format))
            if format is AnswerFormat.CSV and table.notes:
                notice("\n".join(table.notes))
    if outcome.status not in ANSWERS:
        reason = outcome.message or "it found no portfolio"
        if result.conflict:
            reason += f". No portfolio meets all of these rules: {'; '.join(result.conflict)}"
        reason = ". ".join([reason, " ".join(what_would_fit(result))]).rstrip(". ")
        solver = result.task.configuration.label
        raise RunError(f"{solver} ended with the status {outcome.status}: {reason}")


def _show_sweep(answers: list["SolveResult"], format: AnswerFormat, plot: Path) -> None:
    from foliobench.cli.output import save_plot, show, write
    from foliobench.markets.critical_line import unconstrained_frontier
    from foliobench.reports.export import export_answer
    from foliobench.reports.figures.sweep import frontier_plot
    from foliobench.reports.formats import to_json
    from foliobench.reports.sweep import frontier_table

    if format is AnswerFormat.JSON:
        write(to_json([export_answer(each) for each in answers]))
    else:
        show(frontier_table(answers), options.TableFormat(format))
    if not any(each.outcome.portfolio for each in answers):
        reason = answers[-1].outcome.message or "the time limit was too short"
        raise RunError(f"no portfolio was found at any point: {reason}")
    unconstrained = unconstrained_frontier(answers[0].task.problem.market)
    save_plot(frontier_plot(answers, unconstrained), plot)
