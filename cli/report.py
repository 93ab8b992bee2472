"""`foliobench report` and `foliobench paper`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from foliobench.cli import options
from foliobench.cli.options import flag
from foliobench.errors import InputError
from foliobench.options import Topic

if TYPE_CHECKING:
    from foliobench.reports.document import Document


class FigureFormat(StrEnum):
    PDF = "pdf"
    SVG = "svg"
    PNG = "png"


Figures = Annotated[
    Path | None, flag(Topic.OUTPUT, "Also save each figure as a file in this folder.", "FOLDER")
]
FigureFormats = Annotated[
    list[FigureFormat] | None,
    flag(
        Topic.OUTPUT,
        "With --figures, save them in this format. You can repeat this flag. The default is pdf.",
        "|".join(FigureFormat),
        "--figure-format",
    ),
]


def _out_flag(default: str) -> Any:
    return flag(Topic.OUTPUT, f"Write the report here. The default is {default}.", "FILE.html")


def report(
    run: options.Runs = None,
    also: Annotated[
        list[str] | None,
        flag(
            Topic.RUNS,
            "Add this run's leaderboard as a separate table. You can repeat this flag.",
            "ID|LABEL",
        ),
    ] = None,
    study: Annotated[
        str | None,
        flag(
            Topic.RUNS,
            "Report on this study from `foliobench tune`. With --run, the report has both.",
            "NAME",
        ),
    ] = None,
    versus: options.Versus = None,
    by: options.By = options.Effort.SECONDS,
    budget: options.EvaluationBudget = None,
    out: Annotated[Path, _out_flag("report.html")] = Path("report.html"),
    figures: Figures = None,
    figure_format: FigureFormats = None,
    db: options.Db = None,
) -> None:
    """Write a run's tables and figures to one HTML file.

    The file needs no other files and no network. It is made from the stored results, so no solver
    runs again.

    Examples:
        # Report on the latest run, and save each figure for use in a paper.
        foliobench report --out results.html --figures figures
    """
    from foliobench.cli.results import measured_by, scored_run
    from foliobench.reports.document import run_report
    from foliobench.store.database import Database

    _check_output_flags(out, figures, figure_format)
    with Database(db) as database:
        documents = []
        if run or also or study is None:
            others = [scored_run(database, other) for other in also or ()]
            measured = measured_by(database, main := scored_run(database, *run or ()), by, budget)
            documents.append(run_report(database, main, others, measured, versus))
        if study is not None:
            from foliobench.studies.report import study_report
            from foliobench.studies.summary import summarise

            documents.append(study_report(summarise(database, study)))
    _write(sum(documents[1:], documents[0]), out, figures, figure_format)


def paper(
    time_limit: Annotated[
        float | None,
        flag(Topic.TIME, "Give each trial this many seconds. The default is 200.", "SECONDS"),
    ] = None,
    instance: Annotated[
        list[str] | None,
        flag(
            Topic.PROBLEMS,
            "Use this market or group of markets. You can repeat this flag. The default is the "
            "five OR-Library markets.",
            "NAME|FILE",
        ),
    ] = None,
    points: Annotated[
        int | None,
        flag(
            Topic.PROBLEMS,
            "Solve at most P points on each frontier. By default most experiments have 50.",
            "P",
        ),
    ] = None,
    seeds: Annotated[
        int | None,
        flag(
            Topic.TIME,
            "Use at most this many seeds at each point. By default most experiments have 5.",
            "COUNT",
        ),
    ] = None,
    jobs: options.Jobs = None,
    out: Annotated[Path, _out_flag("paper.html")] = Path("paper.html"),
    figures: Figures = None,
    figure_format: FigureFormats = None,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    """Repeat the experiments of the paper by Jin, Qu and Atkin.

    The paper introduced the solvers pbil-qp and cga-qp. Each experiment is stored as a run, and the
    results are written to one HTML report. With the paper's own settings, this can take hours.

    Examples:
        # Run a short version.
        foliobench paper --time-limit 1 --points 5 --seeds 1
    """
    from foliobench.cli.bench import run_with_progress
    from foliobench.cli.output import notice, show
    from foliobench.cli.progress import duration
    from foliobench.cli.results import scored_run
    from foliobench.plans.plan import make_plan
    from foliobench.plans.reproduction import experiments
    from foliobench.plans.task import grace
    from foliobench.reports.document import run_report
    from foliobench.reports.summary import summary
    from foliobench.store.database import Database
    from foliobench.store.writer import RunMetadata
    from foliobench.workers.pool import LocalPool

    _check_output_flags(out, figures, figure_format)
    chosen = experiments(time_limit=time_limit, instances=instance, points=points, seeds=seeds)
    plans = [make_plan(each.suite, data_dir) for each in chosen]
    pool, limit = LocalPool(jobs), chosen[0].suite.time_limit
    trials = sum(len(plan.tasks) for plan in plans)
    notice(
        f"This makes {len(plans)} runs with {trials:,} trials in all, of up to {limit:g} s each. "
        f"In the worst case that takes {duration(trials * (limit + grace(limit)) / pool.jobs)}, "
        "but most trials end far sooner. For a shorter run, give --time-limit 10, or use "
        "`make paper TIME_LIMIT=10`."
    )
    with Database(db, create=True) as database:
        with pool:
            ids = [
                run_with_progress(plan, database, pool, RunMetadata(pool.jobs, each.label))
                for each, plan in zip(chosen, plans, strict=True)
            ]
        main = scored_run(database, ids[-1])
        added = [run_id for each, run_id in zip(chosen, ids, strict=True) if each.in_report]
        document = run_report(database, main, [scored_run(database, run_id) for run_id in added])
    show(summary(main))
    _write(document, out, figures, figure_format)


def _check_output_flags(
    out: Path, figures: Path | None, formats: list[FigureFormat] | None
) -> None:
    if out.suffix.lower() not in (".html", ".htm") or out.is_dir():
        raise InputError(f"--out must name an .html file, got {out}")
    if formats and figures is None:
        raise InputError("--figure-format needs --figures FOLDER")


def _write(
    document: "Document", out: Path, figures: Path | None, formats: list[FigureFormat] | None
) -> None:
    from foliobench.cli.output import notice
    from foliobench.reports.html import save, save_figures, to_html

    save(out, to_html(document).encode(errors="replace"))
    notice(f"Wrote {out}")
    if figures is not None:
        save_figures(
            document.plots, figures, [each.value for each in formats or [FigureFormat.PDF]]
        )
        notice(f"Saved its {len(document.plots)} figures in {figures}")
