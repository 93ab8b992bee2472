"""The records that are read from the store. They need none of the files that a run came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

from foliobench.model import Axes, Form, Frontier
from foliobench.model.outcome import Machine, Status
from foliobench.plans.task import STOPPED_AT_SHARE
from foliobench.store.best_results import BestResult, witness_of
from foliobench.store.fronts import FrontRecord

IMPORTED = "imported"  # in place of the digest of a solver's code
OPTIMA_FOR = "optima_for"  # in the request of a run that proves the optima for an import
UNVERIFIED = "unverified:"  # starts the fingerprint of a problem whose results were not recomputed


@dataclass(frozen=True)
class Provenance:
    """The code and the machine that a run began on."""

    git_commit: str | None
    git_dirty: bool | None
    packages: dict[str, str]
    cpu: str
    host: str
    platform: str


@dataclass(frozen=True)
class RunRecord(Provenance):
    """A row of `fb_runs`, or several runs that were joined for one table."""

    id: int
    uid: str
    label: str | None
    study: str | None
    state: str
    owner: str
    suite: dict[str, Any]
    request: dict[str, Any]
    digests: dict[str, dict[str, str]]
    signature: str
    verdict: str | None
    baseline_uid: str | None
    pinned: bool
    planned_trials: int
    jobs: int
    grace: float
    started_at: datetime
    ended_at: datetime | None
    sources: tuple["RunRecord", ...] = ()  # the runs that were joined to make this one
    shared_points: int | None = None  # how many points they share, if no run has only those

    @property
    def runs(self) -> tuple["RunRecord", ...]:
        """The stored runs behind this record: its sources, or else itself."""
        return self.sources or (self,)

    @property
    def ids(self) -> list[int]:
        return [each.id for each in self.runs]

    @property
    def imported(self) -> bool:
        """Whether all of it was computed elsewhere. Then its time limit and CPU mean nothing."""
        return all(set(each.digests["solver"].values()) == {IMPORTED} for each in self.runs)

    @property
    def made_by_import(self) -> bool:
        """Whether `import` stored it, in which case `bench` cannot repeat or resume it."""
        return self.imported or OPTIMA_FOR in self.request

    @property
    def time_limit(self) -> float:
        return float(self.suite["time_limit"])

    @property
    def clock(self) -> str:
        """The clock of its time limit. Runs from older versions store none, and used wall time."""
        return str(self.suite.get("clock", "wall"))

    @property
    def form(self) -> Form:
        return Form(self.suite["form"])

    @property
    def title(self) -> str:
        return title_of(self.runs)


def title_of(runs: Sequence[RunRecord]) -> str:
    *others, last = (f"{run.id} ({run.label})" if run.label else str(run.id) for run in runs)
    return f"runs {', '.join(others)} and {last}" if others else f"run {last}"


@dataclass(frozen=True, eq=False)
class MarketRecord:
    name: str
    title: str
    digest: str
    is_orlib: bool
    assets: list[str]
    frontier: Frontier
    benchmark: str | None
    risk: str | None = None  # None for the variance
    held_out: str | None = None  # the digest of the held-out dates
    held_out_cash: bytes | None = None


@dataclass(frozen=True, eq=False)
class ProblemRecord:
    id: int
    fingerprint: str
    cardinality: int | None
    form: Form
    level: float | None
    variance_scale: float
    return_scale: float
    reachable: bool | None
    lot_weight: float | list[float] | None = None  # one value, or one for each asset
    max_cash: float | None = None
    horizon: float = 1.0

    def net_return(self, mean_return: float, cost: float | None) -> float:
        """The mean return less the cost of trading, which is spread over the horizon."""
        return mean_return - (cost or 0.0) / self.horizon

    @property
    def is_verified(self) -> bool:
        """False if a merge brought its results in without being able to recompute them."""
        return not self.fingerprint.startswith(UNVERIFIED)

    @property
    def objective_scale(self) -> float:
        return 1.0 if self.form is Form.FRONTIER else self.magnitude(self.variance_scale)

    def magnitude(self, variance: float) -> float:
        """The size of the objective's terms, with return counted at the market's largest mean."""
        on_risk, on_return = self.form.objective_weights(self.level)
        return on_risk * variance + on_return * self.return_scale


@dataclass(frozen=True, eq=False)
class ConfigurationRecord:
    solver: str
    label: str
    params: dict[str, Any]
    deterministic: bool
    built_in: bool
    source_digest: str

    @property
    def imported(self) -> bool:
        """Whether its portfolios were computed elsewhere, so that we did not measure its times."""
        return self.source_digest == IMPORTED

    @property
    def witness(self) -> str:
        return witness_of(self.solver, self.built_in, self.source_digest)


class TrialRecord(NamedTuple):
    id: int
    market: MarketRecord
    problem: ProblemRecord
    configuration: ConfigurationRecord
    machine: Machine | None
    optuna_trial: int
    point: int
    seed: int
    status: str
    killed: bool
    seconds: float
    cpu_seconds: float | None
    queued_seconds: float | None
    pace: float | None
    evaluations: int | None
    objective: float | None
    variance: float | None
    mean_return: float | None
    bound: float | None
    found_at: float | None
    message: str | None
    cost: float | None = None
    turnover: float | None = None
    test_risk: float | None = None
    test_return: float | None = None
    front: FrontRecord | None = None  # last, since it is not a column

    @property
    def attained(self) -> float | None:
        """The objective, or that of its curve, which has more hypervolume than its front."""
        return self.front.attained if self.front else self.objective

    @property
    def axes(self) -> Axes:
        return Axes.of(self.market.frontier, self.problem)

    @property
    def place(self) -> tuple[MarketRecord, int]:
        return self.market, self.point

    def was_stopped(self, time_limit: float) -> bool:
        """Whether the time limit ended the trial, and not the solver's own stopping rule."""
        if self.configuration.imported:
            return False
        open_ended = self.status in (Status.FEASIBLE, Status.NO_SOLUTION)
        return self.killed or (open_ended and self.seconds >= STOPPED_AT_SHARE * time_limit)


@dataclass(frozen=True)
class StoredRun:
    """A run with its trials, in order of market, point, solver and seed.

    `best_results` has those of all runs on the same problems.
    """

    run: RunRecord
    trials: list[TrialRecord]
    best_results: list[BestResult]
    parts: tuple["StoredRun", ...] = ()  # the whole runs, if it was joined from several
    origins: dict[ConfigurationRecord, RunRecord] = field(default_factory=dict)
    unlike_held_out: tuple[str, ...] = ()  # markets whose held-out data differs between parts

    def run_of(self, solver: ConfigurationRecord) -> RunRecord:
        return self.origins.get(solver, self.run)

    @property
    def differences(self) -> list[str]:
        """The conditions in which joined runs differ, so that their times cannot be compared."""
        measured = [part for part in self.parts if not part.run.imported]
        conditions = {
            "time limits": {part.run.time_limit for part in measured},
            "budgets of evaluations": {part.run.suite["evaluations"] for part in measured},
            "clocks": {part.run.clock for part in measured},
            "CPUs": {part.cpus or frozenset([part.run.cpu]) for part in measured},
        }
        return [name for name, values in conditions.items() if len(values) > 1]

    @property
    def cpus(self) -> frozenset[str]:
        """The CPUs on which its trials were measured."""
        measured = (trial for trial in self.trials if not trial.configuration.imported)
        return frozenset(trial.machine.cpu for trial in measured if trial.machine)

    @property
    def unverified_warnings(self) -> list[str]:
        names = dict.fromkeys(t.market.name for t in self.trials if not t.problem.is_verified)
        warning = (
            f"The results of {self.run.title} on {', '.join(names)} are unverified, so they are "
            "compared only with each other. Run `foliobench merge SOURCE --instance FILE` to "
            "verify them."
        )
        return [warning] if names else []

    @property
    def markets(self) -> list[MarketRecord]:
        return list(dict.fromkeys(trial.market for trial in self.trials))

    @property
    def configurations(self) -> list[ConfigurationRecord]:
        return list(dict.fromkeys(trial.configuration for trial in self.trials))
