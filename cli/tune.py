"""`foliobench tune`."""

from contextlib import suppress
from typing import Annotated

from typer import Argument, Option

from foliobench.cli import options
from foliobench.errors import InputError
from foliobench.options import ConstraintOptions, GridOptions, MandateOptions, ReadOptions


@options.with_flags(GridOptions, ConstraintOptions, MandateOptions, ReadOptions)
def tune(
    solver: Annotated[
        str,
        Argument(metavar="SOLVER[:key=value,...]", help="Parameters given here are fixed."),
    ],
    trials: Annotated[
        int | None,
        Option(metavar="COUNT", help="Candidates in all, earlier ones too.  [default: 50]"),
    ] = None,
    study: Annotated[
        str | None, Option(metavar="NAME", help="A new study's name, or the one to resume.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="NAME[=LOW..HIGH[:log]|=A,B]", help="Also tune this, or over this range."),
    ] = None,
    pareto: Annotated[bool | None, Option("--pareto", help="Two objectives: gap and time.")] = None,
    hold_out: Annotated[
        list[str] | None,
        Option(metavar="MARKET", help="Hold out whole markets, not half of the points."),
    ] = None,
    seeds: Annotated[
        int | None, Option(metavar="COUNT", help="For each point of the search.  [default: 2]")
    ] = None,
    seed: Annotated[int | None, Option(help="Of the sampler and the split.  [default: 0]")] = None,
    entry: Annotated[
        bool, Option("--entry", help="Only print the study's winner, as lines for a suite file.")
    ] = False,
    suite: options.Suite = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    *,
    changes: options.Changes,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    """Tune a solver with Optuna, and test the winner against the defaults on held-out points."""
    from foliobench.cli.output import notice, show, write
    from foliobench.cli.progress import StudyProgress
    from foliobench.plugins.registry import parse_solver
    from foliobench.running.benchmark import Stopped
    from foliobench.store.database import Database
    from foliobench.store.studies import read_studies
    from foliobench.studies.design import Settings, make_design
    from foliobench.studies.summary import study_tables, suite_entry, summarise
    from foliobench.studies.tuning import Tuning, check_name, free_name
    from foliobench.workers.pool import open_pool

    name, fixed = parse_solver(solver)
    if entry:
        if study is None:
            raise InputError("--entry needs --study NAME")
        with Database(db) as database:
            return write(suite_entry(summarise(database, study), name))
    settings = Settings()
    if study is not None:
        check_name(study)
        with suppress(InputError), Database(db) as database:  # there may be none yet
            if earlier := read_studies(database).get(study):
                settings = Settings.model_validate(earlier.settings)
    settings = settings.updated(
        changes,
        suite=suite,
        fixed=fixed or None,
        vary=vary or None,
        hold_out=hold_out or None,
        trials=trials,
        seeds=seeds,
        seed=seed,
        pareto=pareto,
    )
    design = make_design(name, settings, data_dir)
    with open_pool(jobs, scheduler) as pool, Database(db, create=True) as database:
        study = study or free_name(database, design.defaults.solver)
        tuning = Tuning(database, pool, study, design)
        notice(f"Tuning {', '.join(design.space)} as the study {study}, in {database.name}")
        try:
            with StudyProgress(settings.trials) as progress:
                tuning.run(progress)
        except Stopped:
            raise Stopped(f"the study was interrupted: go on with --study {study}") from None
        summary = summarise(database, study)
    for table in study_tables(summary):
        show(table)
        write("\n")
    notice(f"Use the winner as --solver {name}@{study}, or print it with --study {study} --entry.")
    return None
