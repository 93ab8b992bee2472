"""`foliobench solve`."""

from contextlib import closing
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from foliobench.cli import options
from foliobench.errors import InputError, RunError
from foliobench.options import ConstraintOptions, ReadOptions

if TYPE_CHECKING:
    from foliobench.judging.solved import Solved
    from foliobench.model import Problem


class AnswerFormat(StrEnum):
    TABLE = "table"
    JSON = "json"


@options.with_flags(ConstraintOptions, ReadOptions)
def solve(
    market: Annotated[str, Argument(metavar="NAME|FILE", help="A built-in market, or a file.")],
    target_return: Annotated[
        float | None,
        Option(metavar="R", help="Least risk at this mean return a period, as a fraction."),
    ] = None,
    volatility_cap: Annotated[
        float | None, Option(metavar="σ", min=0, help="Highest return within this volatility.")
    ] = None,
    variance_cap: Annotated[
        float | None, Option(metavar="V", help="Highest return within this variance.")
    ] = None,
    risk_weight: Annotated[
        float | None, Option("--lambda", metavar="λ", help="Least λ·variance − (1 − λ)·return.")
    ] = None,
    alternatives: Annotated[
        int | None, Option(metavar="N", min=0, max=100, help="Also list N near-best selections.")
    ] = None,
    frontier: Annotated[bool, Option("--frontier", help="Sweep the targets, and plot.")] = False,
    points: Annotated[int, Option(metavar="P", min=2, max=2000, help="Of that sweep.")] = 20,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Its .png, .svg or .pdf.  [default: frontier.png]")
    ] = None,
    write_model: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the problem as an .lp or .mps file.")
    ] = None,
    solver: Annotated[str, Option(metavar="NAME[:key=value,...]")] = "perspective-bnb",
    time_limit: Annotated[float, Option(metavar="SECONDS", help="For each problem.")] = 10.0,
    seed: Annotated[int, Option(min=0)] = 0,
    format: Annotated[AnswerFormat, Option("--format")] = AnswerFormat.TABLE,
    *,
    changes: options.Changes,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    """Find the best portfolio: by default the least risky of 10 assets, each at 1 % or more."""
    from foliobench.markets.catalog import load_market
    from foliobench.plans.suite import settings_with
    from foliobench.plans.task import Task
    from foliobench.running import answering
    from foliobench.running.winners import with_winners

    levels = (target_return, volatility_cap, variance_cap, risk_weight, frontier or None)
    if sum(level is not None for level in levels) > 1:
        raise InputError(
            "give only one of --target-return, --volatility-cap, --variance-cap, --lambda "
            "and --frontier"
        )
    if plot is not None and not frontier:
        raise InputError("--plot needs --frontier")
    if write_model is not None and (frontier or write_model.suffix.lower() not in (".lp", ".mps")):
        raise InputError("--write-model takes an .lp or .mps file, and one problem, not --frontier")
    plot = plot or Path("frontier.png")
    if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot must name a .png, .svg or .pdf file, got {plot}")
    loaded = load_market(market, data_dir, settings_with(**changes))
    settings = answering.settings_for(loaded, solver, time_limit=time_limit, **changes)
    (entry,) = with_winners(settings, db).solvers
    configuration = answering.with_alternatives(entry.name, entry.params, alternatives)
    cap = variance_cap if volatility_cap is None else volatility_cap**2
    problem = answering.pose(loaded, settings, target_return, cap, risk_weight)
    if write_model is not None:
        _write_model(problem, write_model)
    task = Task(problem, 1, configuration, seed, time_limit)
    with closing(answering.Desk()) as desk:
        if frontier:
            _show_sweep(answering.sweep(desk, task, points), format, plot)
        else:
            _show_answer(answering.answer(desk, task), format, alternatives or 0)


def _write_model(problem: "Problem", path: Path) -> None:
    from foliobench.cli.output import notice
    from foliobench.reports.html import save
    from foliobench.reports.models import model_file

    text, key = model_file(problem, path.suffix.lower())
    save(path, text.encode())
    notice(f"Wrote {path}: {key}")


def _show_answer(solved: "Solved", format: AnswerFormat, alternatives: int) -> None:
    from foliobench.cli.output import show, write
    from foliobench.model.outcome import ANSWERS
    from foliobench.reports.answer import answer_tables
    from foliobench.reports.export import export_answer
    from foliobench.reports.formats import to_json

    outcome = solved.outcome
    if format is AnswerFormat.JSON:
        write(to_json(export_answer(solved)))
    elif outcome.status in ANSWERS:
        for table in answer_tables(solved, alternatives):
            show(table)
    if outcome.status not in ANSWERS:
        reason = outcome.message or "it found no portfolio"
        raise RunError(f"{solved.task.configuration.label} ended as {outcome.status}: {reason}")


def _show_sweep(answers: list["Solved"], format: AnswerFormat, plot: Path) -> None:
    from foliobench.cli.output import notice, show, write
    from foliobench.markets.critical_line import unconstrained_frontier
    from foliobench.reports.answer import frontier_table
    from foliobench.reports.export import export_answer
    from foliobench.reports.figures.sweep import frontier_plot
    from foliobench.reports.formats import to_json
    from foliobench.reports.html import save

    if format is AnswerFormat.JSON:
        write(to_json([export_answer(each) for each in answers]))
    else:
        show(frontier_table(answers))
    if not any(each.outcome.portfolio for each in answers):
        raise RunError(f"no point has a portfolio: {answers[-1].outcome.message or 'none in time'}")
    unconstrained = unconstrained_frontier(answers[0].task.problem.market)
    save(plot, frontier_plot(answers, unconstrained).saved_as(plot.suffix[1:].lower()))
    notice(f"Wrote {plot}")
