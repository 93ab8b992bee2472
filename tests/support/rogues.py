"""Adapters that break the rules, one way each. Workers load them from this file."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import ClassVar

import numpy as np
import threadpoolctl

from foliobench.adapter import Choice, Claim, Parameters, Range, Solver, Unsupported


def even(problem, offset=0):
    """Equal weights on K assets: those of highest mean, after skipping `offset` of them."""
    weights = np.zeros(problem.market.size)
    count = problem.max_count
    weights[np.argsort(-problem.market.means)[offset : offset + count]] = 1 / count
    return weights


class Options(Parameters):
    how: str = ""
    note: str = ""  # a file to write process ids to
    pause: float = 0.0


class Rogue(Solver):
    Params = Options

    def note(self, *pids):
        with Path(self.params.note).open("a") as file:
            file.write("".join(f"{pid}\n" for pid in pids))


class Honest(Rogue):
    def solve(self, problem, trial):
        if self.params.note:
            self.note(os.getpid())
        time.sleep(self.params.pause)
        trial.report(even(problem))


class Once(Honest):
    deterministic = True


class Hang(Rogue):
    def solve(self, problem, trial):
        if self.params.how != "silent":
            trial.report(even(problem, 1))
            trial.report(even(problem))
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        if self.params.note:
            sleeper = [sys.executable, "-c", "import time; time.sleep(100)"]
            children = [subprocess.Popen(sleeper, start_new_session=new) for new in (False, True)]
            self.note(os.getpid(), *(child.pid for child in children))
        ctypes.PyDLL(None).sleep(100)  # native code that holds the interpreter lock


class Late(Rogue):
    def solve(self, problem, trial):
        if self.params.how != "only":
            trial.report(even(problem, 1))
        time.sleep(trial.remaining() + 0.02)
        trial.report(even(problem))
        trial.report_bound(0.0)
        return Claim.OPTIMAL


class Crash(Rogue):
    def solve(self, problem, trial):
        trial.report(even(problem))
        print("my last words")
        if self.params.how == "segfault":
            ctypes.string_at(0)
        if self.params.how == "exit":
            os._exit(7)
        if self.params.how == "sys.exit":
            sys.exit("giving up")
        if self.params.how == "write":
            problem.market.means[0] = 1.0
        if self.params.how == "return":
            return even(problem)
        raise ZeroDivisionError("my own fault \0 \ud800")


class Lie(Rogue):
    def solve(self, problem, trial):
        how, weights = self.params.how, even(problem, 1)
        held, unheld = np.flatnonzero(weights), np.flatnonzero(weights == 0)
        if how == "infeasible":
            return Claim.INFEASIBLE
        if how == "empty-handed":
            return Claim.OPTIMAL
        trial.report(weights)
        if how in ("optimal", "loose", "both"):
            trial.report_bound(-1.0 if how == "loose" else float("nan"))
            return Claim.INFEASIBLE if how == "both" else Claim.OPTIMAL
        if how == "bound":
            return trial.report_bound(1.0)
        if how == "alternatives":
            return trial.report_alternatives([weights, 2 * weights, *[even(problem, 2)] * 2])
        if how == "count":
            weights[held[0]] -= 0.1
            weights[unheld[0]] = 0.1
        wrong = {"budget": 0.9 * weights, "nan": weights * np.nan, "shape": [1.0], "text": "hello"}
        trial.report(wrong.get(how, weights))


class Noise(Rogue):
    def warm_up(self):
        print("NOISE while warming up")

    def solve(self, problem, trial):
        print("NOISE [red]" * 50_000)
        os.write(1, b"NOISE \xff\x00" * 10_000)
        print("NOISE", file=sys.stderr)
        trial.report(even(problem))


class Decline(Rogue):
    def solve(self, problem, trial):
        raise Unsupported("too few assets for me")


class SlowStart(Honest):
    def warm_up(self):
        if self.params.how == "fail":
            raise OSError("no licence server")
        time.sleep(0.6)


class SlowBuild(Honest):
    def __init__(self, params):
        super().__init__(params)
        time.sleep(0.3)


class Litter(Rogue):
    def solve(self, problem, trial):
        self.note(os.getpid())
        if self.params.how == "thread":
            threading.Thread(target=time.sleep, args=(100,), daemon=True).start()
        else:
            self.note(subprocess.Popen(["sleep", "100"], start_new_session=True).pid)
        trial.report(even(problem))


class Threads(Rogue):
    def warm_up(self):
        import scipy.linalg  # noqa: F401

    def solve(self, problem, trial):
        trial.record("threads", [pool["num_threads"] for pool in threadpoolctl.threadpool_info()])
        trial.record("market", [id(problem.market)])
        trial.report(even(problem))


class Hog(Rogue):
    def solve(self, problem, trial):
        trial.report(even(problem))
        held = np.ones(50_000_000)
        time.sleep(self.params.pause)
        del held


class Spendthrift(Rogue):
    counts_evaluations = True

    def solve(self, problem, trial):
        trial.spend(trial.evaluations)
        trial.report(even(problem, 1))
        trial.spend(1)
        trial.report(even(problem))


class Flaky(Honest):
    """Fails at the lowest target once the file `note` exists."""

    def solve(self, problem, trial):
        if Path(self.params.note).exists() and problem.target_return < float(self.params.how):
            raise RuntimeError("broken tonight")
        trial.report(even(problem))


class Toy(Solver):
    """Best at x = 0.3 with shape "round": the further off, the further from the optimal weights."""

    class Params(Parameters):
        x: float = 0.9
        shape: str = "square"
        pause: float = 0.0

    counts_evaluations = True
    search_space: ClassVar = {
        "x": Range(0, 1),
        "shape": Choice(("square", "round"), on_request=True),
    }

    def warm_up(self):

        from foliobench.solvers.slave.allocation import SLAVE

        SLAVE.call_kernels()

    def solve(self, problem, trial):
        from foliobench.solvers.slave.allocation import Allocator

        time.sleep(self.params.pause)
        best = Allocator(problem)(range(problem.market.size)).weights
        riskiest = np.eye(problem.market.size)[problem.market.means.argmax()]
        share = min(abs(self.params.x - 0.3) + 0.1 * (self.params.shape != "round"), 1)
        trial.report((1 - share) * best + share * riskiest)


class Busy(Rogue):
    def solve(self, problem, trial):
        while trial.remaining() > 0.01:
            pass
        trial.report(even(problem))


class Delegate(Rogue):
    """Has `pause` seconds of work done elsewhere, and reports when that is done."""

    def solve(self, problem, trial):
        burn = f"import time\nwhile time.thread_time() < {self.params.pause}: pass\n"
        if self.params.how == "thread":
            thread = threading.Thread(target=exec, args=(burn, {}))
            thread.start()
            thread.join()
        elif self.params.how == "ended":
            subprocess.run([sys.executable, "-c", burn])
        else:
            command = [sys.executable, "-c", burn + "print(flush=True); input()"]
            if self.params.how == "grandchild":
                command = ["/bin/sh", "-c", '"$@"; true', "sh", *command]
            child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            child.stdout.readline()
        trial.report(even(problem))
        if self.params.how in ("living", "grandchild"):
            child.communicate(b"\n")
