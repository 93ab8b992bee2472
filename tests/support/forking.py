"""Running the command in a new process whose libraries are already imported.

Importing them is most of a short command's time. None of foliobench is imported beforehand.
"""

import atexit
import multiprocessing
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "alembic.command",
        "numpy",
        "optuna",
        "pandas",
        "psutil",
        "pydantic.main",
        "rich.progress",
        "scipy.stats",
        "sqlalchemy.dialects.sqlite",
        "sqlalchemy.orm",
        "typer",
    ]
)


def run_forked(arguments, folder):
    """As `subprocess.run` of `python -m foliobench`, with its output captured as text."""
    with tempfile.TemporaryDirectory() as name:
        outputs = [Path(name, "stdout"), Path(name, "stderr")]
        process = _CONTEXT.Process(target=_run, args=(arguments, folder, dict(os.environ), outputs))
        process.start()
        process.join()
        printed = [each.read_text() for each in outputs]
    return subprocess.CompletedProcess(arguments, process.exitcode, *printed)


def _run(arguments, folder, environment, outputs):
    for stream, path in zip((sys.stdout, sys.stderr), outputs, strict=True):
        with path.open("w") as file:
            os.dup2(file.fileno(), stream.fileno())
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    tempfile.tempdir = None
    sys.argv[1:] = arguments
    try:
        runpy.run_module("foliobench", run_name="__main__", alter_sys=True)
    finally:
        atexit._run_exitfuncs()  # multiprocessing would end the process without them
