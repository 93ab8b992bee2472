"""How the probability vector moves."""

from foliobench.model import Floats, Integers
from foliobench.solvers.compiled.compiling import kernel


@kernel
def learn(probabilities: Floats, selection: Integers, count: int, rate: float) -> None:
    """PBIL: PV ← (1 − LR) · PV + LR · z."""
    for asset in range(len(probabilities)):
        probabilities[asset] *= 1 - rate
    for a in range(count):
        probabilities[selection[a]] += rate


@kernel
def mutate(probabilities: Floats, shift: float) -> None:
    """PBIL: move every entry towards the other side of one half."""
    for asset in range(len(probabilities)):
        probability = probabilities[asset]
        if probability > 0.5:
            probabilities[asset] = (1 - shift) * probability
        elif probability < 0.5:
            probabilities[asset] = (1 - shift) * probability + shift


@kernel
def compete(probabilities: Floats, winner: Integers, loser: Integers, step: float) -> None:
    """CGA: where winner and loser differ, move by `step` towards the winner, within [0, 1]."""
    _shift_own(probabilities, winner, loser, step)
    _shift_own(probabilities, loser, winner, -step)


@kernel
def _shift_own(probabilities: Floats, selection: Integers, other: Integers, step: float) -> None:
    for asset in selection:
        if asset not in other:
            # Rounded, so that entries reached by different paths tie as they do on paper.
            moved = round((probabilities[asset] + step) * 1e12) * 1e-12
            probabilities[asset] = min(max(moved, 0.0), 1.0)
