"""The command and the suite file that repeat a stored run."""

import re
import shlex
from dataclasses import dataclass
from typing import Any

import tomli_w

from foliobench.markets.catalog import is_built_in
from foliobench.markets.files.asset_table import MADE_UP
from foliobench.options import Flag
from foliobench.plans.suite import Suite
from foliobench.plugins.registry import is_path
from foliobench.store.records import RunRecord, StoredRun

# A fallback would give other problems, and flags may have made the description false.
_LEFT_OUT = ("fallback", "description")
_PICKLED = re.compile(r".+\.pickle:(\w+)", re.DOTALL)


@dataclass(frozen=True)
class Rerun:
    """What is needed to repeat a run.

    `command` reads `suite` from `file_name`. A run from Python has no `original` command.
    """

    title: str
    command: str
    file_name: str
    suite: str
    original: str | None
    needs: list[str]
    obstacles: list[str]


def rerun_of(stored: StoredRun) -> Rerun:
    """The command never names the database, whose address may hold a password."""
    run = stored.run
    file_name = f"run-{run.id}.toml"
    return Rerun(
        title=run.title,
        command=_command(run, ["--suite", file_name]),
        file_name=file_name,
        suite=_suite_text(stored),
        original=_original_command(run),
        needs=_needs(run),
        obstacles=_obstacles(run),
    )


def _command(run: RunRecord, arguments: list[str]) -> str:
    words = ["foliobench", "bench", *arguments, "--jobs", str(run.jobs)]
    if folder := run.request.get("data_dir"):
        words += ["--data-dir", folder]
    return shlex.join(words)


def _original_command(run: RunRecord) -> str | None:
    if "changes" not in run.request:
        return None
    given = {"suite": run.request["suite"], **run.request["changes"], "label": run.label}
    return _command(run, [word for key, value in given.items() for word in _flag(key, value)])


def _flag(key: str, value: object) -> list[str]:
    spelling = "--solver" if key == "solvers" else f"--{key.replace('_', '-')}"
    for each in Suite.model_fields[key].metadata if key in Suite.model_fields else ():
        if isinstance(each, Flag) and each.spelling:
            spelling = each.spelling
    if isinstance(value, bool):
        on, _, off = spelling.partition("/")
        return [on if value else off or f"--no-{on.removeprefix('--')}"]
    values = value if isinstance(value, list) else [value]
    return [word for each in values if each is not None for word in (spelling, str(each))]


def _suite_text(stored: StoredRun) -> str:
    """The run's suite as TOML. TOML has no null, so None is written as "none" unless it is the
    default.
    """
    suite = stored.run.suite
    settings = {"name": suite["name"], "instances": suite["instances"]}
    for key, value in suite.items():
        if value is None and key in Suite.model_fields:
            value = None if Suite.model_fields[key].default is None else "none"
        if value not in (None, []) and key not in _LEFT_OUT:
            settings[key] = value
    settings["solvers"] = _solvers(stored)
    if "solvers" in stored.run.request.get("changes", {}):
        # Under the suite's own name, it would be compared with runs of the suite's own solvers.
        settings["name"] += f"-run-{stored.run.id}"
    return tomli_w.dumps(settings)


def _solvers(stored: StoredRun) -> list[dict[str, Any]]:
    """The suite's entries for the run's solvers.

    A built-in solver gets every parameter, since its defaults may change with the release.
    """
    built_in = {each.label: each.params for each in stored.configurations if each.built_in}
    tables = []
    for entry, label in zip(stored.run.suite["solvers"], stored.run.digests["solver"], strict=True):
        table: dict[str, Any] = {"name": _PICKLED.sub(r"\1.py:\1", entry["name"]), "label": label}
        if params := built_in.get(label, entry["params"]):
            table["params"] = {key: "none" if v is None else v for key, v in params.items()}
        tables.append(table)
    return tables


def _markets_from_python(run: RunRecord) -> list[str]:
    """Markets that the suite lists by their own name, where a file would be listed by its path."""
    if run.request or run.study:
        return []
    names = run.suite["instances"]
    return [name for name in names if name in run.digests["market"] and not is_built_in(name)]


def _needs(run: RunRecord) -> list[str]:
    """The user's files that the suite names."""
    suite, from_python = run.suite, _markets_from_python(run)
    paths = [
        name for name in suite["instances"] if not is_built_in(name) and name not in from_python
    ]
    tables = suite.get("assets"), suite.get("covariance")
    paths += [each for each in tables if isinstance(each, str) and each != MADE_UP]
    solvers = (entry["name"] for entry in suite["solvers"])
    paths += [
        re.sub(r"(?<=\.py):\w+$", "", name)
        for name in solvers
        if is_path(name) and not _PICKLED.fullmatch(name)
    ]
    return list(dict.fromkeys(paths))


def _obstacles(run: RunRecord) -> list[str]:
    found = [
        f"The market {name} was given from Python. If it was an object, such as a DataFrame, it "
        "cannot be rerun from this text: save its data in a file, and name that under instances."
        for name in _markets_from_python(run)
    ]
    found += [
        f"The solver {match[1]} was a Python object, as in a notebook, and cannot be rerun from "
        f"this text: save its code as {match[1]}.py beside the suite."
        for entry in run.suite["solvers"]
        if (match := _PICKLED.fullmatch(entry["name"]))
    ]
    if run.study:
        found.append(
            f"This run belongs to the tuning study {run.study}. The suite has its problems, but "
            "only `foliobench tune` repeats the search."
        )
    return found
