"""SCIP's settings and statuses. Both `scip-miqp` and `cvxpy-miqp` use them."""

from foliobench.adapter import Claim
from foliobench.model.bracket import PROVED_GAP

SCIP_SETTINGS = {
    "limits/gap": PROVED_GAP,
    "lp/threads": 1,
    "misc/catchctrlc": False,
    "timing/clocktype": 2,  # wall time: its processor clock is slow to read, and coarse
}
# A solver that was stopped is resumed only if this many seconds are left. In less, it gets nowhere.
WORTH_RESUMING = 5e-3
SCIP_CLAIMS = {"optimal": Claim.OPTIMAL, "gaplimit": Claim.OPTIMAL, "infeasible": Claim.INFEASIBLE}
