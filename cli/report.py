"""`foliobench report` and `foliobench paper`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from foliobench.cli import options
from foliobench.errors import InputError

if TYPE_CHECKING:
    from foliobench.reports.document import Document


class FigureFormat(StrEnum):
    PDF = "pdf"
    SVG = "svg"
    PNG = "png"


Out = Annotated[Path, Option(metavar="FILE.html", help="Where to write the report.")]
Figures = Annotated[
    Path | None, Option(metavar="FOLDER", help="Also save each figure in this folder.")
]
FigureFormats = Annotated[
    list[FigureFormat] | None,
    Option("--figure-format", help="Of the saved figures; may be repeated.  [default: pdf]"),
]


def report(
    run: options.Runs = None,
    also: Annotated[
        list[str] | None,
        Option(metavar="ID|LABEL", help="Add another run's tables; may be repeated."),
    ] = None,
    study: Annotated[
        str | None, Option(metavar="NAME", help="Report a tuning study; with --run, add it.")
    ] = None,
    versus: options.Versus = None,
    by: options.By = options.Clock.SECONDS,
    budget: options.Budget = None,
    out: Out = Path("report.html"),
    figures: Figures = None,
    figure_format: FigureFormats = None,
    db: options.Db = None,
) -> None:
    """Write a run's tables and figures as one self-contained HTML file."""
    from foliobench.cli.results import on_clock, scored_run
    from foliobench.reports.document import run_report
    from foliobench.store.database import Database

    _check_targets(out, figures, figure_format)
    with Database(db) as database:
        documents = []
        if run or also or study is None:
            others = [scored_run(database, other) for other in also or ()]
            measured = on_clock(database, main := scored_run(database, *run or ()), by, budget)
            documents.append(run_report(database, main, others, measured, versus))
        if study is not None:
            from foliobench.studies.report import study_report
            from foliobench.studies.summary import summarise

            documents.append(study_report(summarise(database, study)))
    _write(sum(documents[1:], documents[0]), out, figures, figure_format)


def paper(
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="For each trial.  [default: 200]")
    ] = None,
    instance: options.Instances = None,
    points: options.Points = None,
    seeds: options.Seeds = None,
    jobs: options.Jobs = None,
    out: Out = Path("paper.html"),
    figures: Figures = None,
    figure_format: FigureFormats = None,
    db: options.Db = None,
    data_dir: options.DataDir = None,
) -> None:
    """Run every experiment of the paper, and write the report."""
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
    from foliobench.store.writer import Heading
    from foliobench.workers.pool import LocalPool

    _check_targets(out, figures, figure_format)
    chosen = experiments(time_limit=time_limit, instances=instance, points=points, seeds=seeds)
    plans = [make_plan(each.suite, data_dir) for each in chosen]
    pool, limit = LocalPool(jobs), chosen[0].suite.time_limit
    trials = sum(len(plan.tasks) for plan in plans)
    notice(
        f"{len(plans)} runs, {trials:,} trials. If every trial took its {limit:g} s and its grace, "
        f"that would be {duration(trials * (limit + grace(limit)) / pool.jobs)} in the worst case; "
        "most end far sooner. Shorten it with `make paper TIME_LIMIT=10` (--time-limit)."
    )
    with Database(db, create=True) as database:
        with pool:
            ids = [
                run_with_progress(plan, database, pool, Heading(pool.jobs, each.label))
                for each, plan in zip(chosen, plans, strict=True)
            ]
        main = scored_run(database, ids[-1])
        added = [run_id for each, run_id in zip(chosen, ids, strict=True) if each.in_report]
        document = run_report(database, main, [scored_run(database, run_id) for run_id in added])
    show(summary(main))
    _write(document, out, figures, figure_format)


def _check_targets(out: Path, figures: Path | None, formats: list[FigureFormat] | None) -> None:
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
