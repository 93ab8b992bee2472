"""Signs of dirty data. They are only told: no number is changed. docs/files.md has the rules."""

import shlex
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from foliobench.markets.files.vocabulary import INDICES, RATES, is_other_field, normalized
from foliobench.model import Floats

_SPLITS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100])

Found = Iterator[tuple[int, str]]  # an asset, and what is odd with it and then the remedy
When = Callable[[int], str]


def find_doubts(
    names: Sequence[str], returns: Floats, when: When, benchmark: int | None, advise: bool
) -> dict[str, str]:
    """The first for each asset. `when(n)` is the date on which return n ends."""
    doubts: dict[int, str] = {}
    strangers = (each for each in _strangers(names, returns) if each[0] != benchmark)
    for asset, text in (*strangers, *_jumps(returns, when), *_stale(returns, when)):
        name = shlex.quote(names[asset])
        if not advise:
            text = text.rpartition(". ")[0]
        remedy = text.removesuffix(", or DROP") if asset == benchmark else text
        doubts.setdefault(asset, remedy.replace("DROP", "--drop NAME").replace("NAME", name))
    return {names[asset]: doubts[asset] for asset in sorted(doubts)}


def _jumps(returns: Floats, when: When) -> Found:
    """A move counts net of the market's, and against the asset's usual size of move."""
    suspects = np.flatnonzero((returns.max(axis=0) > 0.2) | (returns.min(axis=0) < -0.2))
    if not len(suspects) or len(returns) < 4:
        suspects = np.flatnonzero((returns.max(axis=0) > 19) | (returns.min(axis=0) < -0.95))
    crowd = returns[:, :: max(returns.shape[1] // 100, 1)]
    market = np.log1p(np.maximum(np.median(crowd, axis=1), -0.9)) * (returns.shape[1] >= 5)
    for asset in suspects.tolist():
        moves = np.log(np.maximum(1 + returns[:, asset], 1e-9))
        own, sizes = moves - market * np.sign(moves * market).clip(0), abs(moves[moves != 0])
        usual = 1.48 * float(np.median(sizes)) if len(sizes) > 3 else 0.3
        at, ordinary = int(abs(own).argmax()), abs(own[abs(own) < 0.55]).max(initial=0)
        size, move = abs(own[at]), f"moves by {returns[at, asset]:+,.0%}"
        second = np.sort(abs(own))[-2]
        back = min(
            (each for each in (at - 1, at + 1) if 0 <= each < len(own)),
            key=lambda each: abs(own[each] + own[at]),
        )
        if size > max(0.3, 10 * usual) and abs(own[back] + own[at]) < min(
            0.15 * size, 0.05 + 3 * usual
        ):
            first = min(at, back)
            yield (
                asset,
                f"moves by {returns[first, asset]:+,.0%} on {when(first)} and straight back, like "
                f"a bad tick. Correct it, or DROP",
            )
        elif returns[at, asset] < -0.9 and not returns[at + 1 :, asset].any() and size > 6 * usual:
            yield (
                asset,
                f"falls to nearly nothing on {when(at)}, as after a delisting. End the file before "
                f"that, or DROP",
            )
        elif size > max(0.55, 7 * usual, 2 * ordinary) and abs(_SPLITS - size).min() < min(
            0.02 + 2 * usual, 0.12
        ):
            ratio = np.exp(_SPLITS[abs(_SPLITS - size).argmin()])
            split = f"{ratio:.0f}-for-1" if own[at] < 0 else f"1-for-{ratio:.0f}"
            remedy = "Use adjusted prices or --columns factor=COLUMN, or DROP"
            yield asset, f"{move} on {when(at)}, like a {split} split. {remedy}"
        elif size > max(0.69 if own[at] > 0 else 1.0, 8 * usual) or size > max(
            0.37, 15 * usual, 3 * second
        ):
            yield asset, f"{move} on {when(at)}. If that is a split or a slip, correct it, or DROP"


def _stale(returns: Floats, when: When) -> Found:
    """A run without change that is too long for how often the asset otherwise stands still."""
    still = returns == 0
    for asset in np.flatnonzero(still.sum(axis=0) >= 4).tolist():
        edges = np.flatnonzero(np.diff(still[:, asset], prepend=False, append=False))
        starts, lengths = edges[::2], edges[1::2] - edges[::2]
        for run in (-1, int(lengths.argmax())):
            start, length = int(starts[run]), int(lengths[run])
            chance = ((lengths.sum() - length + 0.5) / (len(still) - length + 1)) ** length
            if start + length == len(still) and length >= 4 and chance < 1e-4:
                yield (
                    asset,
                    f"unchanged since {when(start - 1)}, as after a delisting, so that it looks "
                    f"safe. End the file there, or DROP",
                )
            elif length >= 10 and chance < 1e-8:
                yield (
                    asset,
                    f"unchanged from {when(start - 1)} to {when(start + length - 1)}, so that it "
                    f"looks safe. Empty those cells, or DROP",
                )


def _strangers(names: Sequence[str], returns: Floats) -> Found:
    """Columns that are no assets. Where most are indices or rates, they are meant."""
    words, spreads = [normalized(name) for name in names], returns.std(axis=0)
    quiet = spreads / (np.median(spreads) if len(names) > 2 else spreads.max()).clip(1e-300)
    rates = [
        asset
        for asset, word in enumerate(words)
        if RATES.fullmatch(word)
        or (
            quiet[asset] < (0.2 if word == "rf" else 0.04)
            and len(returns) > 4
            and (returns[:, asset] < 0).mean() < (0.5 if word == "rf" else 0.2)
        )
    ]
    indices = {
        asset
        for asset, word in enumerate(words)
        if asset not in rates and (INDICES.fullmatch(word) or names[asset].startswith("^"))
    }
    for asset in (asset for asset, name in enumerate(names) if is_other_field(name)):
        yield asset, "by its name it is no price or return. Unless it is an asset, DROP"
    for asset in rates if 2 * len(rates) <= len(names) else ():
        yield (
            asset,
            "it looks like a risk-free rate, and would take most of a safe portfolio. Unless that "
            "is meant, DROP",
        )
    for asset in (indices | _averages(returns)) if 2 * len(indices) <= len(names) else ():
        yield asset, "it looks like an index. Track it with --benchmark NAME, or DROP"


def _averages(returns: Floats) -> set[int]:
    """The columns that follow the mean of the rest far more closely than others do."""
    count, size = returns.shape
    if size < 4 or count < 12:
        return set()
    centred = returns - returns.mean(axis=0)
    total = centred.sum(axis=1)
    own, shared = np.einsum("ij,ij->j", centred, centred), total @ centred
    rest = total @ total - 2 * shared + own
    unexplained = 1 - (shared - own).clip(0) ** 2 / (own * rest).clip(1e-300)
    others = np.sort(unexplained)[max(2, size // 10)]
    return set(np.flatnonzero(unexplained < min(0.15 if size >= 12 else 0.02, others / 4)).tolist())
