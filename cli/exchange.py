"""`foliobench problems` and `foliobench import`: out to another program, and back in."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from foliobench.cli import options
from foliobench.errors import InputError, RunError
from foliobench.options import ConstraintOptions, GridOptions, MandateOptions, ReadOptions

if TYPE_CHECKING:
    from foliobench.running.resuming import Request


@options.with_flags(GridOptions, ConstraintOptions, MandateOptions, ReadOptions)
def problems(
    suite: options.Suite = None,
    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="Also write each market's numbers here.")
    ] = None,
    seeds: Annotated[int | None, Option(hidden=True)] = None,  # so that bench's flags can be reused
    *,
    changes: options.Changes,
    data_dir: options.DataDir = None,
) -> None:
    """List a suite's problems as CSV, to solve them with another program."""
    from foliobench.cli.output import notice, write
    from foliobench.reports.formats import to_csv
    from foliobench.reports.problems import listed_keys, problem_files, problem_records
    from foliobench.running.importing import posed

    plan = posed(_request(suite, changes, seeds, data_dir))
    if out is not None:
        try:
            out.mkdir(parents=True, exist_ok=True)
            for name, text in problem_files(plan):
                (out / name).write_text(text, encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(f"cannot write to {error.filename or out}: {error.strerror}") from None
        notice(f"Wrote the problems and their markets' numbers to {out}")
    write(to_csv(listed_keys(plan), problem_records(plan)))


@options.with_flags(GridOptions, ConstraintOptions, MandateOptions, ReadOptions)
def import_(
    file: Annotated[str, Argument(metavar="FILE", help="Weights, as a long table or a matrix.")],
    name: Annotated[str, Option(metavar="SOLVER", help="What tables call the solver.")],
    suite: options.Suite = None,
    label: Annotated[str | None, Option(metavar="TEXT", help="A name for the run.")] = None,
    seeds: options.Seeds = None,
    jobs: options.Jobs = None,
    *,
    changes: options.Changes,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    """Verify and score portfolios that were computed elsewhere, and store them as a run."""
    from foliobench.cli.output import show
    from foliobench.regressions.comparison import run_obstacles
    from foliobench.reports.summary import summary
    from foliobench.running.importing import import_run
    from foliobench.scoring.trials import score_trials
    from foliobench.store.database import Database
    from foliobench.store.reader import read_run

    request = _request(suite, changes, seeds, data_dir)
    run_id = import_run(file, name, request, label=label, db=db, jobs=jobs)
    with Database(db) as database:
        run = score_trials(read_run(database, run_id))
    show(summary(run))
    if obstacles := run_obstacles(run):
        raise RunError(obstacles[0])


def _request(
    suite: str | None, changes: options.Changes, seeds: int | None, data_dir: Path | None
) -> "Request":
    from foliobench.running.resuming import Request

    changes = changes if seeds is None else {**changes, "seeds": seeds}
    folder = None if data_dir is None else str(data_dir.absolute())
    return Request(suite, changes, str(Path.cwd()), folder)
