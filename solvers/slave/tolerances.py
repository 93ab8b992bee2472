"""The tolerances that several kernels share.

They apply to a `ScaledProblem`, in which weights, returns and variances are all of order one. A
float then has a rounding error of about 1e-16, and a sum over a selection has 10 to 100 times that.
"""

# Added to a divisor that may be 0. It is too small to change any other quotient.
TINY = 1e-100
# The relative error of a few operations on floats.
FEW_ROUNDINGS = 1e-15
# The error of a sum over all the assets.
SUM_ROUNDING = 1e-14
# The error of a weight or a reduced cost that comes from a well-conditioned linear solve.
SOLVE_ROUNDING = 1e-13
# The budget, a return target or a weight's limit counts as met if it is missed by at most this.
# That is above the errors of the arithmetic, and far below what the verifier allows.
FEASIBILITY = 1e-12
# A variance may pass its cap by this share of the cap, since the cap is met through a square root.
CAP_FEASIBILITY = 1e-11
# An asset counts as held above this weight, when two portfolios are compared by their assets.
HELD_WEIGHT = 1e-9
