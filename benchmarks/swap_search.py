"""The baseline that every rival should beat: random swaps, kept if they are no worse.

foliobench bench --suite hard --solver benchmarks/swap_search.py:swap_search
"""

import random

from foliobench.adapter import Search
from foliobench.model import Problem


def swap_search(problem: Problem, trial: Search) -> None:
    """Swaps a random held asset for a random other one, and undoes that if it is worse."""
    generator = random.Random(trial.seed)
    count, size = problem.max_count, problem.market.size
    # The first `count` are held. The highest returns are the likeliest to reach the target.
    order = sorted(range(size), key=lambda asset: -problem.market.means[asset])
    current = trial.evaluate(order[:count])
    while count < size and trial.running():
        leaving, entering = generator.randrange(count), generator.randrange(count, size)
        order[leaving], order[entering] = order[entering], order[leaving]
        objective = trial.evaluate(order[:count])
        if objective <= current:
            current = objective
        else:
            order[leaving], order[entering] = order[entering], order[leaving]
