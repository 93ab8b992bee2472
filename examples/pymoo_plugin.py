"""SMS-EMOA: foliobench bench --suite frontiers --solver examples/pymoo_plugin.py:sms_emoa"""

import numpy as np
import scipy.spatial  # noqa: F401 (otherwise pymoo imports it during the timed trial)
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core.problem import Problem as Genomes

from foliobench.adapter import Search, Unsupported
from foliobench.model import Problem


def sms_emoa(problem: Problem, trial: Search, population: int = 100) -> None:
    """A genome is a target return and a random key for each asset. The K largest keys are held."""
    if (axes := problem.axes) is None:
        raise Unsupported("it evolves whole frontiers: use --form frontier")
    genomes = Genomes(n_var=problem.market.size + 1, n_obj=2, xl=0.0, xu=1.0)
    algorithm = SMSEMOA(population).setup(genomes, seed=trial.seed, termination=("n_gen", 10**9))
    while trial.running():
        children = algorithm.ask()
        keys = children.get("X")
        selections = np.argsort(-keys[:, 1:])[:, : problem.max_count]
        targets = axes.least_return + keys[:, 0] * axes.return_length
        variances, returns = trial.evaluate_many(selections, targets=targets).T
        # A selection that misses its target is infinite on both axes, which pymoo cannot rank.
        algorithm.tell(children.set("F", np.minimum(axes.scaled(variances, returns), 2)))


sms_emoa.handles_frontiers = True  # type: ignore[attr-defined]
