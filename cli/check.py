"""`foliobench check`."""

from typing import Annotated

from typer import Argument

from foliobench.cli.options import SOLVER_METAVAR, flag
from foliobench.errors import RunError
from foliobench.options import Topic


def check(
    solver: Annotated[
        str,
        Argument(
            metavar=SOLVER_METAVAR,
            help="Give a name from `foliobench solvers`, your own file.py:Name, or ./executable, "
            "with any parameters.",
        ),
    ],
    time_limit: Annotated[
        float,
        flag(
            Topic.TIME,
            "Give each trial this many seconds. The default is 0.5.",
            "SECONDS",
            min=0.01,
            max=3600,
        ),
    ] = 0.5,
) -> None:
    """Check that a solver follows the rules of the benchmark.

    This runs the solver on small problems, and prints ok or FAILED for each check. The exit status
    is 3 if any check fails. Use it on a new solver before you run `bench`.

    Examples:
        foliobench check examples/annealing.py:Annealing:steps=200
    """
    from foliobench.cli.output import write
    from foliobench.testing import Conformance

    suite: type[Conformance] = type(
        "Suite", (Conformance,), {"solver": solver, "time_limit": time_limit}
    )
    failed = 0
    for description, failure in suite.check():
        failed += failure is not None
        write(
            f"ok      {description}\n" if failure is None else f"FAILED  {description}: {failure}\n"
        )
    if failed:
        raise RunError(f"{solver} failed {failed} of the checks. See the lines marked FAILED")
