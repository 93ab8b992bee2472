"""The paper's rules for updating the probability vector (PV)."""

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import kernel

# CGA's probabilities are rounded to this step, so that two which took different paths to the same
# value are equal, as they would be in exact arithmetic. A repair breaks such ties at random.
_STEPS_PER_UNIT, _ROUNDING_STEP = 1e12, 1e-12


@kernel
def learn(probabilities: Floats, selection: Integers, count: int, rate: float) -> None:
    """PBIL's learning step towards the selection z: PV ← (1 − LR) · PV + LR · z."""
    for asset in range(len(probabilities)):
        probabilities[asset] *= 1 - rate
    for a in range(count):
        probabilities[selection[a]] += rate


@kernel
def mutate(probabilities: Floats, shift: float) -> None:
    """PBIL's mutation: entries above one half move towards 0, and those below it towards 1."""
    for asset in range(len(probabilities)):
        probability = probabilities[asset]
        if probability > 0.5:
            probabilities[asset] = (1 - shift) * probability
        elif probability < 0.5:
            probabilities[asset] = (1 - shift) * probability + shift


@kernel
def compete(probabilities: Floats, winner: Integers, loser: Integers, step: float) -> None:
    """CGA's update: where the two differ, move `step` towards the winner, within [0, 1]."""
    _shift_unshared(probabilities, winner, loser, step)
    _shift_unshared(probabilities, loser, winner, -step)


@kernel
def _shift_unshared(
    probabilities: Floats, selection: Integers, other: Integers, step: float
) -> None:
    """Add `step` to the probability of each asset that is in `selection` but not in `other`."""
    for asset in selection:
        if asset not in other:
            moved = round((probabilities[asset] + step) * _STEPS_PER_UNIT) * _ROUNDING_STEP
            probabilities[asset] = min(max(moved, 0.0), 1.0)
