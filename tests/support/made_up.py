"""Runs of made-up outcomes, put through the real store."""

from foliobench.model import Portfolio
from foliobench.model.outcome import Outcome, Status, Usage
from foliobench.plans.plan import make_plan
from foliobench.scoring.trials import score_trials
from foliobench.store.reader import read_run
from foliobench.store.records import Provenance
from foliobench.store.schema import RunState
from foliobench.store.writer import RunMetadata, RunWriter
from support.driving import rogue, small_suite

PROVENANCE = Provenance("c0ffee", False, {"numpy": "2"}, "a processor", "a host", "a platform")


def holding(task, variance, seconds=1.0, status=Status.FEASIBLE, bound=None, usage=None):
    portfolio = Portfolio((0, 1), (0.25, 0.75), variance, task.problem.target_return or 0.0)
    history = ((seconds / 4, 2 * variance), (seconds / 2, variance))
    return Outcome(
        status,
        seconds,
        usage or Usage(seconds, 0.0, 1e-3),
        portfolio=portfolio,
        bound=bound,
        history=history,
    )


def store_run(database, names, outcome, label=None, **settings):
    """`outcome(name, task)` says how each trial of the solver called `name` ended."""
    solvers = [{"name": rogue("Honest"), "params": {"how": name}} for name in names]
    plan = make_plan(small_suite(*solvers, **settings))
    writer = RunWriter.begin(database, plan, PROVENANCE, RunMetadata(1, label))
    for task in plan.tasks:
        writer.add(task, outcome(task.configuration.label.partition("=")[2], task))
    writer.end(RunState.COMPLETE)
    return score_trials(read_run(database, writer.run_id))
