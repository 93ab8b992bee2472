"""What is read back from the store. A run is whole without the files that it came from."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from foliobench.model import Form, Frontier
from foliobench.model.outcome import Machine, Status
from foliobench.store.evidence import Evidence, witness_of

IMPORTED = "imported"  # in place of the digest of a solver's code
UNVERIFIED = "unverified:"  # starts the fingerprint of a problem whose results were not recomputed


@dataclass(frozen=True)
class Provenance:
    git_commit: str | None
    git_dirty: bool | None
    packages: dict[str, str]
    cpu: str
    host: str
    platform: str


@dataclass(frozen=True)
class RunRecord:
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
    git_commit: str | None
    git_dirty: bool | None
    packages: dict[str, str]
    cpu: str
    host: str
    platform: str

    @property
    def time_limit(self) -> float:
        return float(self.suite["time_limit"])

    @property
    def clock(self) -> str:
        """Runs that were stored before there was a choice do not say."""
        return str(self.suite.get("clock", "wall"))

    @property
    def form(self) -> Form:
        return Form(self.suite["form"])

    @property
    def title(self) -> str:
        return f"run {self.id}" + (f" ({self.label})" if self.label else "")


@dataclass(frozen=True, eq=False)
class MarketRecord:
    name: str
    title: str
    digest: str
    is_orlib: bool
    assets: list[str]
    frontier: Frontier
    benchmark: str | None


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

    @property
    def is_verified(self) -> bool:
        """False if a merge brought its results in without being able to recompute them."""
        return not self.fingerprint.startswith(UNVERIFIED)

    @property
    def objective_scale(self) -> float:
        return self.magnitude(self.variance_scale)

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
        """Its portfolios were computed elsewhere, so that its times are only what it says."""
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

    def was_stopped(self, time_limit: float) -> bool:
        """By the clock. Solvers stop a little early, so that their last word arrives in time."""
        open_ended = self.status in (Status.FEASIBLE, Status.NO_SOLUTION)
        return self.killed or (open_ended and self.seconds >= 0.7 * time_limit)


@dataclass(frozen=True)
class StoredRun:
    """Trials are in order of market, point, solver and seed. `evidence` comes from all runs."""

    run: RunRecord
    trials: list[TrialRecord]
    evidence: list[Evidence]

    @property
    def markets(self) -> list[MarketRecord]:
        return list(dict.fromkeys(trial.market for trial in self.trials))

    @property
    def configurations(self) -> list[ConfigurationRecord]:
        return list(dict.fromkeys(trial.configuration for trial in self.trials))
