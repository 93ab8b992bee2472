"""`foliobench check`."""

from typing import Annotated

from typer import Argument, Option

from foliobench.errors import RunError


def check(
    solver: Annotated[str, Argument(metavar="SOLVER[:key=value,...]")],
    time_limit: Annotated[
        float, Option(metavar="SECONDS", min=0.01, max=3600, help="For each trial.")
    ] = 0.5,
) -> None:
    """Run the conformance suite on a solver."""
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
        raise RunError(f"{solver} failed {failed} of the checks")
