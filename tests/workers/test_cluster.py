import os
import platform
import signal
import threading

import pytest
from support.driving import alive, noted, rogue, task_for, wait_until
from support.generated import random_problem
from support.servers import dask_cluster

from foliobench.errors import RunError
from foliobench.store.reader import count_trials
from foliobench.workers.cluster import ClusterPool

SMALL = ["--instance", "synthetic-12", "--cardinality", 3]


@pytest.fixture(scope="module")
def cluster():
    with dask_cluster() as client:
        yield client


def on(cluster):
    return ["--scheduler", cluster.scheduler.address]


def test_the_same_rules_hold_on_daemonic_workers(cli, cluster):
    import multiprocessing

    assert all(cluster.run(lambda: multiprocessing.current_process().daemon).values())
    note = cli.folder / "pids"
    names = (f"Hang:note={note}", "Crash:how=segfault", "Lie:how=budget", f"Once:note={note}")
    solvers = [word for name in names for word in ("--solver", rogue(name))]
    flags = ["--points", 1, "--seeds", 1, "--time-limit", 0.5, "--no-compare"]
    cli("bench", *SMALL, *flags, *solvers, *on(cluster))
    trials = {trial["solver"]: trial for trial in cli.json("export")}
    assert {name: (trial["status"], trial["killed"]) for name, trial in trials.items()} == {
        "Hang": ("feasible", True),
        "Crash": ("error", False),
        "Lie": ("invalid", False),
        "Once": ("feasible", False),
    }
    assert trials["Once"]["host"] == platform.node()
    wait_until(lambda: not alive(noted(note)))


def test_a_lost_workers_trials_are_rerun_and_stored_once(cli, cluster, database):
    flags = [*SMALL, "--points", 10, "--seeds", 2, "--time-limit", 30, "--no-compare"]
    flags += ["--solver", "cga-qp", "--solver", rogue("Honest:pause=0.1")]
    victim = min(cluster.run(os.getpid).values())
    bench = cli.start("bench", *flags, *on(cluster))
    wait_until(lambda: count_trials(database, 1) >= 8)
    os.kill(victim, signal.SIGKILL)
    assert count_trials(database, 1) < 40
    errors = bench.communicate(timeout=100)[1]
    assert bench.returncode == 0, errors
    cli("bench", *flags)
    clustered, local = (cli.json("export", "--run", run) for run in (1, 2))
    assert len(clustered) == 40
    assert [trial["weights"] for trial in clustered] == [trial["weights"] for trial in local]


def test_tuning_runs_on_it(cli, cluster):
    flags = ["--points", 4, "--trials", 2, "--evaluations", 100]
    assert "held-out" in cli("tune", "cga-qp", *SMALL, *flags, *on(cluster)).stdout


def test_a_bad_address_is_bad_input(cli):
    assert "not a scheduler" in cli("bench", *SMALL, "--scheduler", "127.0.0.1:x", expect=2).stderr


def test_a_cluster_without_workers_is_named_at_once(cluster, monkeypatch, caplog):
    """Last, since it leaves the cluster without them."""
    monkeypatch.setattr("foliobench.workers.cluster.WORKERLESS_SECONDS", 1.0)
    with ClusterPool(cluster.scheduler.address) as pool:
        cluster.retire_workers(list(cluster.nthreads()), close_workers=True)
        with pytest.raises(RunError, match="no worker"):
            list(pool.run([task_for(random_problem(0, 5, 2), "cga-qp")], threading.Event()))
    assert caplog.text.count("no worker left") == 1
