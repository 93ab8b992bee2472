"""`foliobench problems` and `foliobench import`, for solvers that run in another program."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from foliobench.cli import options
from foliobench.cli.bench import suite_request
from foliobench.cli.options import flag
from foliobench.errors import InputError, RunError
from foliobench.options import ConstraintOptions, GridOptions, MandateOptions, ReadOptions, Topic


@options.with_flags(GridOptions, ConstraintOptions, MandateOptions, ReadOptions)
def problems(
    suite: options.Suite = None,
    out: Annotated[
        Path | None,
        flag(
            Topic.OUTPUT,
            "Also write the problems, and each market's means, covariance and limits, as CSV files "
            "in this folder.",
            "FOLDER",
        ),
    ] = None,
    seeds: Annotated[int | None, Option(hidden=True)] = None,  # so that bench's flags can be reused
    *,
    changes: options.Changes,
    data_dir: options.DataDir = None,
) -> None:
    """List a suite's problems as CSV, to solve in another program.

    Use this if your solver runs elsewhere, such as in MATLAB. Then give its weights to `foliobench
    import`, with the same flags. The flags for time are accepted so that you can reuse those of
    `bench`, and they do not change the problems.

    Examples:
        foliobench problems --instance synthetic-31 --points 5 --out problems
    """
    from foliobench.cli.output import notice, write
    from foliobench.reports.formats import to_csv
    from foliobench.reports.problems import listed_keys, problem_files, problem_records
    from foliobench.running.importing import plan_without_solvers

    plan = plan_without_solvers(suite_request(suite, changes, data_dir, seeds=seeds))
    if out is not None:
        try:
            out.mkdir(parents=True, exist_ok=True)
            for name, text in problem_files(plan):
                (out / name).write_text(text, encoding="utf-8", errors="replace")
        except OSError as error:
            raise InputError(f"cannot write to {error.filename or out}: {error.strerror}") from None
        notice(f"Wrote the problems and each market's data to {out}")
    write(to_csv(listed_keys(plan), problem_records(plan)))


@options.with_flags(GridOptions, ConstraintOptions, MandateOptions, ReadOptions)
def import_(
    file: Annotated[
        str,
        Argument(
            metavar="FILE",
            help="Give a table with the columns instance, point, asset and weight, or a matrix "
            "with a row for each portfolio and a column for each asset.",
        ),
    ],
    name: Annotated[
        str,
        flag(
            Topic.SOLVERS,
            "Show your solver under this name in tables. This flag is required.",
            "SOLVER",
        ),
    ],
    suite: options.Suite = None,
    label: options.Label = None,
    seeds: Annotated[
        int | None,
        flag(
            Topic.TIME,
            "If the file has several seeds, expect at least this many at each point. By default "
            "only the seeds in the file are expected.",
            "COUNT",
        ),
    ] = None,
    jobs: options.Jobs = None,
    *,
    changes: options.Changes,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    r"""Score portfolios that another program computed.

    The weights are verified like those of any trial, and stored as a run. Give the same flags as
    you gave to `foliobench problems`. To see the result beside other solvers, give both runs to
    `foliobench leaderboard`.

    If the file has no column point, each portfolio is compared with the optimum at its own return.
    --time-limit then limits the search for each optimum, and its default is 60 seconds.

    Examples:
        foliobench import weights.csv --name my-solver \
            --instance synthetic-31 --points 5
    """
    from foliobench.cli.output import show
    from foliobench.regressions.comparison import run_obstacles
    from foliobench.reports.summary import summary
    from foliobench.running.importing import import_run
    from foliobench.scoring.trials import score_trials
    from foliobench.store.database import Database
    from foliobench.store.reader import read_run

    request = suite_request(suite, changes, data_dir, seeds=seeds)
    run_id = import_run(file, name, request, label=label, db=db, jobs=jobs)
    with Database(db) as database:
        run = score_trials(read_run(database, run_id))
    show(summary(run))
    if obstacles := run_obstacles(run):
        raise RunError(obstacles[0])
