"""How SCIP is run and understood, whoever builds its model."""

from foliobench.adapter import Claim
from foliobench.solvers.polishing import GAP

SCIP_SETTINGS = {
    "limits/gap": GAP,
    "lp/threads": 1,
    "misc/catchctrlc": False,
    "timing/clocktype": 2,  # wall time: its processor clock is slow to read, and coarse
}
WORTH_RESUMING = 5e-3  # seconds left; in less, a solver that was stopped gets no further
SCIP_CLAIMS = {"optimal": Claim.OPTIMAL, "gaplimit": Claim.OPTIMAL, "infeasible": Claim.INFEASIBLE}
