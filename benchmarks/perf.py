"""Speed, side by side and on one thread. docs/reference/performance.md has the method."""

import logging
import sys

import perf_exact
import perf_harness
import perf_qp_methods
import perf_real
import perf_skfolio
import perf_slave
from threadpoolctl import threadpool_limits

from foliobench.errors import FoliobenchError
from foliobench.workers.machine import cpu_name

SECTIONS = {
    "slave": perf_slave.compare_slaves,
    "evaluate": perf_slave.compare_evaluate,
    "qp-methods": perf_qp_methods.compare_qp_methods,
    "harness": perf_harness.time_harness,
    "start-up": perf_harness.time_start_up,
    "reading": perf_harness.time_reading,
    "large": perf_harness.try_large_market,
    "exact": perf_exact.compare_with_cplex,
    "frontiers": perf_exact.compare_frontiers_with_points,
    "mandates": perf_exact.compare_on_mandates,
    "lots": perf_exact.compare_on_lots,
    "real": perf_real.prove_real_markets,
    "skfolio": perf_skfolio.compare_with_mean_risk,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(SECTIONS):
        sys.exit(f"Unknown section {unknown.pop()}: choose from {', '.join(SECTIONS)}")
    threadpool_limits(1)
    logging.getLogger("foliobench").setLevel(logging.ERROR)
    print(cpu_name())
    for name in names or SECTIONS:
        print(f"\n{SECTIONS[name].__doc__}")
        for line in SECTIONS[name]():
            print(f"  {line}", flush=True)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except FoliobenchError as error:
        sys.exit(f"Error: {error}")
