"""`--help` explains every flag, fits a terminal, starts quickly, and has examples that run."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.driving import Cli
from typer.main import get_command
from typer.testing import CliRunner

from foliobench import options
from foliobench.cli.app import app
from foliobench.markets.synthetic import synthetic_market
from foliobench.plans.suite import Suite, built_in_suites

EXAMPLES = Path(__file__).parents[2] / "examples"
TYPERS_OWN = {"version", "install_completion", "show_completion"}
SMALL = {"--instance": "synthetic-12", "--points": "2", "--seeds": "1", "--jobs": "1"}
# Added to an example that does not have these flags, to keep it short.
SHRINK = {
    "bench": {**SMALL, "--solver": "pbil-qp", "--time-limit": "20"},
    "tune": {**SMALL, "--trials": "2", "--points": "4"},
    "frontier": {"--jobs": "1"},
}


def commands_under(group, path=()):
    yield path, group
    for name, command in getattr(group, "commands", {}).items():
        yield from commands_under(command, (*path, name))


COMMANDS = dict(commands_under(get_command(app)))
each_command = pytest.mark.parametrize("path", COMMANDS, ids=lambda path: " ".join(path) or "top")


def help_of(path):
    result = CliRunner().invoke(app, [*path, "--help"], prog_name="foliobench", terminal_width=78)
    assert result.exit_code == 0
    return result.stdout


def examples_of(path):
    text = help_of(path).partition("\nExamples:\n")[2].replace("\\\n", "")
    return [words for line in text.splitlines() if (words := shlex.split(line, comments=True))]


@each_command
def test_every_flag_is_explained_under_a_heading(path):
    sections = {each.partition(":\n")[0]: each for each in help_of(path).split("\n\n")}
    for flag in COMMANDS[path].params:
        if flag.hidden or flag.name in TYPERS_OWN:
            continue
        assert re.fullmatch(r"[A-Z].*\.", flag.help), flag.name
        is_argument = flag.param_type_name == "argument"
        section = sections["Arguments" if is_argument else options.Topic(flag.rich_help_panel)]
        assert f"\n  {flag.metavar if is_argument else flag.opts[0]}" in section
        assert flag.help in " ".join(section.split())
        if flag.default is not None and not isinstance(flag.default, bool):
            default = f"{flag.default:g}" if isinstance(flag.default, float) else flag.default
            assert re.search(rf"The default is (the exact solver )?{default}\.", flag.help)


@each_command
def test_help_fits_80_columns_and_lists_every_command(path):
    text = help_of(path)
    assert max(map(len, text.splitlines())) <= 80
    for name in getattr(COMMANDS[path], "commands", ()):
        assert re.search(rf"^  {name} +[A-Z].*\.$", text, re.MULTILINE)


@pytest.mark.parametrize("command", ["bench", "tune", "problems", "import", "solve", "backtest"])
def test_each_option_is_a_flag_and_a_suite_key(command):
    groups = [options.ReadOptions, options.ConstraintOptions, options.MandateOptions]
    if command not in ("solve", "backtest"):
        groups.append(options.GridOptions)
    keys = {key for group in groups for key in options.keys_of(group)}
    assert keys <= {flag.name for flag in COMMANDS[command,].params} & Suite.model_fields.keys()


def test_help_names_every_built_in_suite():
    (flag,) = (each for each in COMMANDS["bench",].params if each.name == "suite")
    assert set(built_in_suites()) <= set(re.findall(r"\w+", flag.help))


def test_help_imports_no_large_library():
    command = [sys.executable, "-X", "importtime", "-m", "foliobench", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split()[-1].partition(".")[0] for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "pydantic", "rich", "sqlalchemy"}


@pytest.fixture(scope="module")
def users_folder(tmp_path_factory):
    """What the examples expect: two runs, someone else's database, and a file of weights."""
    cli = Cli(tmp_path_factory.mktemp("help"))
    shutil.copytree(EXAMPLES, cli.folder / "examples")
    for _ in range(2):
        cli("bench", *(word for flag in SHRINK["bench"].items() for word in flag))
    shutil.copy(cli.folder / "foliobench.db", cli.folder / "theirs.db")
    best = np.argsort(synthetic_market(31).means)[-10:] + 1
    rows = "".join(f"synthetic-31,5,{asset},0.1\n" for asset in best)
    (cli.folder / "weights.csv").write_text("instance,point,asset,weight\n" + rows)
    return cli.folder


@each_command
def test_the_examples_run(path, users_folder, cli):
    shutil.copytree(users_folder, cli.folder, dirs_exist_ok=True)
    examples = examples_of(path)
    assert examples[0][: len(path) + 1] == ["foliobench", *path]
    for _, *arguments in examples:
        if path == ("paper",):  # only parsed: it is slow, and the report's tests run it
            COMMANDS[path].make_context("paper", arguments[1:])
            continue
        for flag, value in SHRINK.get(arguments[0], {}).items():
            arguments += [] if flag in arguments else [flag, value]
        cli(*arguments)
