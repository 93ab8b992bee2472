"""How SCIP is run and understood, whoever builds its model."""

from foliobench.adapter import Claim
from foliobench.solvers.polishing import GAP

SCIP_SETTINGS = {
    "limits/gap": GAP,
    "lp/threads": 1,
    "misc/catchctrlc": False,
    "timing/clocktype": 2,  # wall clock
}
SCIP_CLAIMS = {"optimal": Claim.OPTIMAL, "gaplimit": Claim.OPTIMAL, "infeasible": Claim.INFEASIBLE}
