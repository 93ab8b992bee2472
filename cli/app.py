"""The `foliobench` command. Commands import what they need when called, so that help is quick."""

import logging
import sys
import traceback
from typing import Annotated

import typer

from foliobench.cli import (
    backtest,
    bench,
    check,
    exchange,
    frontier,
    listings,
    nightly,
    report,
    results,
    solve,
    tune,
    upkeep,
)
from foliobench.errors import FoliobenchError, InputError

_TYPER_INTERRUPTED = 130  # its exit status after Ctrl-C

app = typer.Typer(
    help="Benchmark cardinality-constrained portfolio solvers under identical time limits.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    bench.bench,
    results.leaderboard,
    results.export,
    report.report,
    report.paper,
    exchange.problems,
    solve.solve,
    frontier.frontier,
    backtest.backtest,
    tune.tune,
    check.check,
    nightly.compare,
    nightly.history,
    listings.runs,
    listings.solvers,
    listings.instances,
    upkeep.delete,
    upkeep.verify,
    upkeep.merge,
):
    app.command()(command)
app.command("import")(exchange.import_)
app.add_typer(nightly.baseline, name="baseline")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"foliobench {version('foliobench')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


class _Notices(logging.Handler):
    """Says each thing once, though a command of several runs reads its files for each."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        from foliobench.cli.output import notice

        if (message := record.getMessage()) not in self._said:
            self._said.add(message)
            routine = getattr(record, "routine", record.levelno < logging.WARNING)
            notice(message, "" if routine else "yellow")


def run() -> None:
    log = logging.getLogger("foliobench")
    log.addHandler(_Notices())
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        app(prog_name="foliobench")
    except FoliobenchError as error:
        from foliobench.cli.output import notice

        notice(f"Error: {error}", "red")
        sys.exit(2 if isinstance(error, InputError) else 3)
    except SystemExit as leaving:
        if leaving.code == _TYPER_INTERRUPTED:
            raise KeyboardInterrupt from None
        raise
    except Exception:
        # Python's own exit status would be 1, which means a regression.
        traceback.print_exc()
        sys.exit(3)
