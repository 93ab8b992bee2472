"""`foliobench compare`, `history` and `baseline`."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument

from foliobench.cli import options
from foliobench.cli.help import HelpCommand, HelpGroup
from foliobench.cli.options import TableFormat, flag
from foliobench.errors import InputError, RunError
from foliobench.options import Topic

if TYPE_CHECKING:
    from foliobench.regressions.comparison import Comparison
    from foliobench.scoring.trials import ScoredRun
    from foliobench.store.database import Database

baseline = typer.Typer(name="baseline", cls=HelpGroup, no_args_is_help=True)
RunName = Annotated[
    str, Argument(metavar="RUN", help="Give the run's id or label, from `foliobench runs`.")
]


class ComparisonFormat(StrEnum):
    TABLE = "table"
    MARKDOWN = "markdown"
    JUNIT = "junit"
    JSON = "json"


def compare(
    base: Annotated[
        str | None,
        Argument(
            metavar="BASE",
            help="Give the id or label of the earlier run. The default is the baseline of the "
            "latest run.",
        ),
    ] = None,
    new: Annotated[
        str | None,
        Argument(
            metavar="NEW",
            help="Give the id or label of the later run. The default is the latest run.",
        ),
    ] = None,
    format: Annotated[ComparisonFormat, options.format_flag()] = ComparisonFormat.TABLE,
    db: options.Db = None,
) -> None:
    """Compare two runs and report any regression.

    A regression means that a solver fails more often, finds worse portfolios, proves fewer optima
    or is clearly slower. The exit status is 1 for a regression, and 3 if the runs cannot be
    compared.

    Examples:
        # Compare the latest run with its baseline.
        foliobench compare
        # Compare run 2 with run 1, as a test report for a CI server.
        foliobench compare 1 2 --format junit
    """
    from foliobench.regressions import comparison
    from foliobench.regressions.baselines import baseline_for
    from foliobench.scoring.trials import score_trials
    from foliobench.store.database import Database
    from foliobench.store.reader import read_run

    with Database(db) as database:
        later = score_trials(read_run(database, new))
        default = None if base else baseline_for(database, later.stored.run)
        if base is None and default is None:
            raise RunError(
                f"{later.stored.run.title} has no baseline. Name two runs to compare, as in "
                "`foliobench compare 1 2`"
            )
        earlier = score_trials(read_run(database, default.id if default else base))
        _show_and_exit(comparison.compare(database, earlier, later), format)


def check_against_baseline(database: "Database", run: "ScoredRun", required: bool) -> None:
    """Compares a new run with its baseline, stores the verdict, and exits if it did not pass."""
    from foliobench.cli.output import say, write
    from foliobench.regressions import comparison
    from foliobench.regressions.baselines import baseline_for, record_verdict, why_no_baseline
    from foliobench.scoring.trials import score_trials
    from foliobench.store.reader import read_run
    from foliobench.store.schema import Verdict

    record = run.stored.run
    earlier = baseline_for(database, record)
    if earlier is None:
        obstacles = comparison.run_obstacles(run) or comparison.broken_solvers(run)
        reason = why_no_baseline(database, record)
        if required:
            remedy = f"To make it the baseline, run `foliobench baseline accept {record.id}`"
            obstacles.append(f"{record.title} has no baseline, because {reason}. {remedy}")
        record_verdict(
            database, record, Verdict.INCONCLUSIVE if obstacles else Verdict.PASSED, None
        )
        if obstacles:
            raise RunError(obstacles[0])
        say(f"\nNo baseline was found, because {reason}. This run becomes the baseline.")
        return
    found = comparison.compare(database, score_trials(read_run(database, earlier.id)), run)
    record_verdict(database, record, found.verdict, earlier)
    write("\n")
    command = "set" if earlier.pinned else "accept"
    advice = f"If you intended this change, run `foliobench baseline {command} {record.id}`."
    can_be_baseline = not (comparison.run_obstacles(run) or comparison.broken_solvers(run))
    _show_and_exit(found, ComparisonFormat.TABLE, advice if can_be_baseline else "")


def _show_and_exit(found: "Comparison", format: ComparisonFormat, advice: str = "") -> None:
    from foliobench.cli.output import notice, show, write
    from foliobench.reports.nightly import comparison_table, to_junit
    from foliobench.store.schema import Verdict

    if format is ComparisonFormat.JUNIT:
        write(to_junit(found))
    else:
        show(comparison_table(found), TableFormat(format.value))
    if found.verdict is not Verdict.PASSED and advice:
        notice(advice)
    if found.verdict is Verdict.INCONCLUSIVE:
        raise RunError(found.obstacles[0])
    if found.verdict is Verdict.REGRESSED:
        raise typer.Exit(1)


def history(
    run: options.OneRun = None,
    last: Annotated[
        int, flag(Topic.RUNS, "Show at most this many runs. The default is 20.", "COUNT", min=1)
    ] = 20,
    format: options.Format = TableFormat.TABLE,
    db: options.Db = None,
) -> None:
    """Show how each solver's results have changed from run to run.

    The table has the runs with the same suite, problems, seeds and limits as the chosen run. Use it
    to see a drift that is too slow to count as a regression on any one night.

    Examples:
        foliobench history --last 7
    """
    from foliobench.cli.output import show
    from foliobench.regressions.history import history
    from foliobench.reports.nightly import history_table
    from foliobench.store.database import Database
    from foliobench.store.reader import find_run

    with Database(db) as database:
        newest = find_run(database, options.only_run(run))
        entries = history(database, newest, last)
    if not entries:
        raise InputError(
            f"there is no history, because no complete run has the same suite, problems, seeds "
            f"and limits as {newest.title}"
        )
    show(history_table(entries), format)


@baseline.callback()
def _baseline() -> None:
    """Choose the run that new runs are compared with.

    `foliobench bench` compares each run with its baseline. By default that is the last run that
    passed with the same suite, problems, seeds and limits.

    Examples:
        # Compare all later runs of its suite with run 1.
        foliobench baseline set 1
    """


@baseline.command("set", cls=HelpCommand)
def set_baseline(run: RunName, db: options.Db = None) -> None:
    """Pin a run as the baseline of its suite.

    Every later run of that suite is compared with it, until you pin another or use `baseline
    clear`. This catches a slow drift that a moving baseline would miss.

    Examples:
        foliobench baseline set 1
    """
    from foliobench.cli.output import notice
    from foliobench.cli.results import scored_run
    from foliobench.regressions.baselines import pin
    from foliobench.store.database import Database

    with Database(db) as database:
        pin(database, scored := scored_run(database, run))
    record = scored.stored.run
    notice(f"Pinned {record.title} as the baseline of the suite {record.suite['name']}.")


@baseline.command(cls=HelpCommand)
def accept(run: RunName, db: options.Db = None) -> None:
    """Accept a failed run, so that it can be the next baseline.

    A run with a regression never becomes the baseline by itself, so later runs fail too. Accept it
    if you intended the change.

    Examples:
        foliobench baseline accept 2
    """
    from foliobench.cli.output import notice, warn
    from foliobench.cli.results import scored_run
    from foliobench.regressions import baselines
    from foliobench.store.database import Database

    with Database(db) as database:
        baselines.accept(database, scored := scored_run(database, run))
        record = scored.stored.run
        current = baselines.baseline_for(database, record)
    notice(f"Accepted {record.title}. Later runs are compared with it, unless another is pinned.")
    if current and current.pinned:
        warn(
            f"The baseline is still {current.title}, because it is pinned. To unpin it, run "
            "`foliobench baseline clear`."
        )


@baseline.command(cls=HelpCommand)
def clear(
    suite: Annotated[
        str | None,
        Argument(
            metavar="SUITE",
            help="Give the name of one suite. By default all suites are unpinned.",
        ),
    ] = None,
    db: options.Db = None,
) -> None:
    """Unpin the baseline.

    New runs are then compared with the last comparable run that passed or was accepted.

    Examples:
        foliobench baseline clear
    """
    from foliobench.cli.output import notice
    from foliobench.regressions.baselines import unpin
    from foliobench.store.database import Database

    with Database(db) as database:
        titles = [run.title for run in unpin(database, suite)]
    notice(f"Unpinned {', '.join(titles)}." if titles else "No run was pinned.")


@baseline.command(cls=HelpCommand)
def show(db: options.Db = None) -> None:
    """List the pinned runs, each with its suite.

    Examples:
        foliobench baseline show
    """
    from foliobench.cli.output import write
    from foliobench.regressions.baselines import pinned_runs
    from foliobench.reports.table import printable
    from foliobench.store.database import Database

    with Database(db) as database:
        lines = [printable(f"{run.suite['name']}: {run.title}") for run in pinned_runs(database)]
    nothing = "No run is pinned. The baseline is the last comparable passed or accepted run."
    write("".join(f"{line}\n" for line in lines or [nothing]))
