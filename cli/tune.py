"""`foliobench tune`."""

from contextlib import suppress
from typing import Annotated

from typer import Argument

from foliobench.cli import options
from foliobench.cli.options import flag
from foliobench.errors import InputError
from foliobench.options import ConstraintOptions, GridOptions, MandateOptions, ReadOptions, Topic


@options.with_flags(GridOptions, ConstraintOptions, MandateOptions, ReadOptions)
def tune(
    solver: Annotated[
        str,
        Argument(
            metavar=options.SOLVER_METAVAR,
            help="Give the solver to tune. Any parameters that you set here stay fixed.",
        ),
    ],
    trials: Annotated[
        int | None,
        flag(
            Topic.TUNING,
            "Try this many parameter settings in all, including those that the study has already "
            "tried. The default is 50.",
            "COUNT",
        ),
    ] = None,
    study: Annotated[
        str | None,
        flag(
            Topic.TUNING,
            "Name the study, or continue the study with this name. By default it gets the solver's "
            "name and a number.",
            "NAME",
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        flag(
            Topic.TUNING,
            "Also tune this parameter, or set its range (lr=0.05..0.5) or its choices "
            "(elite=1,2,4). You can repeat this flag. By default the solver says what is tuned.",
            "NAME[=LOW..HIGH[:log]|=A,B]",
        ),
    ] = None,
    pareto: Annotated[
        bool | None,
        flag(
            Topic.TUNING,
            "Minimise both the gap and the time, and show the trade-off between them.",
            spelling="--pareto",
        ),
    ] = None,
    hold_out: Annotated[
        list[str] | None,
        flag(
            Topic.TUNING,
            "Keep this market for the final test. You can repeat this flag. By default half of the "
            "points of every market are kept.",
            "MARKET",
        ),
    ] = None,
    seeds: Annotated[
        int | None,
        flag(
            Topic.TIME,
            "Try each setting with this many seeds at each point. The default is 2.",
            "COUNT",
        ),
    ] = None,
    seed: Annotated[
        int | None,
        flag(
            Topic.TIME,
            "Use this seed to choose the settings and the held-out points. The default is 0.",
            "N",
        ),
    ] = None,
    entry: Annotated[
        bool,
        flag(
            Topic.OUTPUT,
            "Do not tune. Print the best setting of --study as lines for a suite file.",
            spelling="--entry",
        ),
    ] = False,
    suite: options.Suite = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    *,
    changes: options.Changes,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    """Search for a solver's best parameters.

    Optuna looks for the setting with the smallest mean gap to the optimum. The winner is then
    tested against the solver's defaults on held-out points, which the search never saw. The search
    is stored as a study, and you can use its winner as `--solver NAME@STUDY`.

    Here the defaults of --evaluations and --time-limit are not those listed below. If you give
    neither, each trial gets 5,000 evaluations, or 0.1 seconds if the solver does not count them.

    Examples:
        # Tune, and then compare the winner with the default parameters.
        foliobench tune pbil-qp --study mine
        foliobench bench --solver pbil-qp --solver pbil-qp@mine --evaluations 5000
    """
    from foliobench.cli.output import notice, show, write
    from foliobench.cli.progress import StudyProgress
    from foliobench.plugins.registry import parse_solver
    from foliobench.running.benchmark import Stopped
    from foliobench.store.database import Database
    from foliobench.store.studies import read_studies
    from foliobench.studies.design import StudySettings, make_design
    from foliobench.studies.summary import study_tables, suite_entry, summarise
    from foliobench.studies.tuning import Tuning, check_name, free_name
    from foliobench.workers.pool import open_pool

    name, fixed = parse_solver(solver)
    if entry:
        if study is None:
            raise InputError("--entry prints the winner of a study, so it needs --study NAME")
        with Database(db) as database:
            write(suite_entry(summarise(database, study), name))
        return
    settings = StudySettings()
    if study is not None:
        check_name(study)
        with suppress(InputError), Database(db) as database:  # there may be none yet
            if earlier := read_studies(database).get(study):
                settings = StudySettings.model_validate(earlier.settings)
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
        notice(
            f"Tuning {', '.join(design.space)}. The study is named {study}, and is stored in "
            f"{database.name}."
        )
        try:
            with StudyProgress(settings.trials) as progress:
                tuning.run(progress)
        except Stopped:
            raise Stopped(
                f"the study was interrupted. To continue it, run this command with --study {study}"
            ) from None
        summary = summarise(database, study)
    for table in study_tables(summary):
        show(table)
        write("\n")
    notice(
        f"To use the winning setting, give --solver {name}@{study}. To print it for a suite file, "
        f"run this command with --study {study} --entry."
    )
