"""The `foliobench` command. Commands import what they need when called, so that help is quick."""

import logging
import sys
import traceback
from collections.abc import Callable
from typing import Annotated

import typer

from foliobench.cli import (
    backtest,
    bench,
    check,
    exchange,
    frontier,
    listings,
    maintenance,
    nightly,
    report,
    results,
    solve,
    tune,
)
from foliobench.cli.help import HelpCommand, HelpGroup
from foliobench.errors import FoliobenchError, InputError

_TYPER_INTERRUPTED = 130  # typer's exit status after Ctrl-C

_COMMANDS: dict[str, list[Callable[..., None] | typer.Typer]] = {
    "Compare solvers": [
        bench.bench,
        results.leaderboard,
        report.report,
        listings.solvers,
        listings.instances,
        check.check,
        tune.tune,
        exchange.problems,
        exchange.import_,
        report.paper,
    ],
    "Build a portfolio": [solve.solve, frontier.frontier, backtest.backtest],
    "Run every night (with bench)": [nightly.compare, nightly.history, nightly.baseline],
    "Look after results": [
        listings.runs,
        results.export,
        maintenance.verify,
        maintenance.merge,
        maintenance.delete,
    ],
}

app = typer.Typer(
    cls=HelpGroup,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for heading, commands in _COMMANDS.items():
    for command in commands:
        if isinstance(command, typer.Typer):
            app.add_typer(command, rich_help_panel=heading)
        else:
            name = command.__name__.rstrip("_")
            app.command(name, cls=HelpCommand, rich_help_panel=heading)(command)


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
    """Compare solvers for portfolios that hold a limited number of assets, and build such
    portfolios from your own prices.

    `foliobench COMMAND --help` explains a command and its flags. The exit status is 0 for success,
    1 for a regression, 2 for bad input, and 3 if the work could not be completed.

    Examples:
        # Compare five solvers on a small built-in market.
        foliobench bench --suite smoke
        # Find the least risky portfolio of five assets.
        foliobench solve examples/prices.csv --cardinality 5
    """


class _NoticeHandler(logging.Handler):
    """Prints each logged message only once, since a command may read a file several times."""

    def __init__(self) -> None:
        super().__init__()
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        from foliobench.cli.output import notice

        if (message := record.getMessage()) not in self._printed:
            self._printed.add(message)
            routine = getattr(record, "routine", record.levelno < logging.WARNING)
            notice(message, "" if routine else "yellow")


def run() -> None:
    log = logging.getLogger("foliobench")
    log.addHandler(_NoticeHandler())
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
