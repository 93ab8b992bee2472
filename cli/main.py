"""The entry point of the `foliobench` command. It imports little, so that a worker starts early."""

import gc
import os
import sys

_SOLVING_COMMANDS = ("solve", "frontier", "backtest")
# With Python's default of 700, garbage collection runs many times while the libraries are imported.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def main() -> None:
    # The workers need the cores, and threads only slow the harness's small matrices.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        if _will_solve(sys.argv[1:]):
            from foliobench.workers.launching import launch_ahead

            launch_ahead()
        from foliobench.cli.app import run

        run()
    except KeyboardInterrupt:
        sys.exit(3)
    finally:
        gc.freeze()  # skips the last garbage collection, at exit


def _will_solve(arguments: list[str]) -> bool:
    """Guesses whether a worker is needed. A wrong guess only starts a process that stays idle."""
    wants_help = not {"-h", "--help"}.isdisjoint(arguments)
    return len(arguments) > 1 and arguments[0] in _SOLVING_COMMANDS and not wants_help
