"""Finding anomalies in returns, such as splits, bad ticks and stale prices. No number is changed.

docs/reference/files.md lists the rules. Their thresholds were chosen by experience: lower ones flag
more real crashes and rallies, and higher ones miss more errors.
"""

import shlex
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from foliobench.markets.files.vocabulary import INDICES, RATES, is_other_field, normalized
from foliobench.model import Floats

_LEAST_DIVISOR = 1e-300  # keeps a divisor above zero
_FEWEST_RETURNS = 4  # fewer do not show how an asset usually moves

# Jumps. A move is a log return net of the market's.
_SUSPECT_RETURN = 0.2  # an asset with no larger return is skipped, to save time
_HUGE_GAIN, _HUGE_LOSS = 19, -0.95  # a factor of 20, which is suspect however short the file is
_MARKET_ASSETS = (5, 100)  # the market is the median asset: fewer show none, more only take time
_CRASH = -0.9  # a loss that leaves almost nothing
_MIN_GROWTH = 1e-9  # a total loss is counted as this much left, so that it has a logarithm
_MAD_TO_DEVIATION = 1.48  # turns a median absolute move into a normal standard deviation
_DEFAULT_DEVIATION = 0.3  # for an asset with too few moves: so high that little is flagged
# Each rule needs a move of this size, and of this many of the asset's standard deviations.
_TICK_SIZE, _TICK_DEVIATIONS = 0.3, 10  # a factor of 1.35
_SPLIT_SIZE, _SPLIT_DEVIATIONS = 0.55, 7  # a little less than a 2-for-1 split, which is 0.69
_RISE_SIZE, _FALL_SIZE, _JUMP_DEVIATIONS = 0.69, 1.0, 8  # real falls are larger than real rises
_LONE_SIZE, _LONE_DEVIATIONS = 0.37, 15  # a little less than a 3-for-2 split, which is 0.41
_DELISTING_DEVIATIONS = 6  # fewer, since the price must also stop moving
_SPLIT_RATIO, _LONE_RATIO = 2, 3  # times the largest ordinary move, and times the second largest
# A tick is undone to within this share of itself, and to within this slack plus deviations.
_UNDONE_SHARE, _UNDONE_SLACK, _UNDONE_DEVIATIONS = 0.15, 0.05, 3
# A split is within this slack plus deviations of a usual ratio, and never further than the last.
_RATIO_SLACK, _RATIO_DEVIATIONS, _MAX_RATIO_ERROR = 0.02, 2, 0.12
_SPLITS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100])

# Stale prices: the shortest run, and the highest chance that the asset stands still for so long.
_FINAL_RUN, _FINAL_CHANCE = 4, 1e-4
_INNER_RUN, _INNER_CHANCE = 10, 1e-8  # stricter, since such a run has many places to start

# A risk-free rate: its most volatility, as a share of the typical, and its most share of losses.
_RATE_LIMITS, _NAMED_RF_LIMITS = (0.04, 0.2), (0.2, 0.5)  # RF is also a bank's ticker
# An index: the share of its variance that the mean of the other columns does not explain.
_MAX_UNEXPLAINED, _MAX_UNEXPLAINED_OF_FEW = 0.15, 0.02  # each of a few assets is near their mean
_FEWEST_ASSETS, _ENOUGH_FOR_INDEX = 4, 12  # the latter, of returns or assets, rules out chance
_INDEX_RATIO = 4  # it must also be this many times less than for the assets that are nearest
_NEAREST_ONE_IN = 10  # those are the nearest tenth, which leaves room for a few indices

When = Callable[[int], str]


class _Anomaly(NamedTuple):
    asset: int
    finding: str
    remedy: str  # other than --drop; it may be empty


def find_anomalies(
    names: Sequence[str], returns: Floats, when: When, benchmark: int | None, advise: bool
) -> dict[str, str]:
    """Describe each asset's first anomaly. `when(n)` gives the date on which return n ends."""
    found: dict[int, str] = {}
    misfits = (each for each in _non_assets(names, returns) if each.asset != benchmark)
    for asset, text, remedy in (*misfits, *_jumps(returns, when), *_stale_prices(returns, when)):
        drop = f"leave it out with --drop {shlex.quote(names[asset])}"
        if advise and asset == benchmark:
            text += f". {remedy}"
        elif advise:
            text += f". {remedy}, or {drop}" if remedy else f". Unless it is an asset, {drop}"
        found.setdefault(asset, text)
    return {names[asset]: found[asset] for asset in sorted(found)}


def _jumps(returns: Floats, when: When) -> Iterator[_Anomaly]:
    """Test each asset's largest move for a bad tick, a delisting, a split and any other jump."""
    gain, loss = _SUSPECT_RETURN, -_SUSPECT_RETURN
    if len(returns) < _FEWEST_RETURNS:
        gain, loss = _HUGE_GAIN, _HUGE_LOSS
    market, (fewest, enough) = np.zeros(len(returns)), _MARKET_ASSETS
    if returns.shape[1] >= fewest:
        sample = returns[:, :: max(returns.shape[1] // enough, 1)]
        market = np.log1p(np.maximum(np.median(sample, axis=1), _CRASH))
    suspects = np.flatnonzero((returns.max(axis=0) > gain) | (returns.min(axis=0) < loss))
    for asset in suspects.tolist():
        if found := _largest_jump(returns[:, asset], market, when):
            yield _Anomaly(asset, *found)


def _largest_jump(returns: Floats, market: Floats, when: When) -> tuple[str, str] | None:
    logs = np.log(np.maximum(1 + returns, _MIN_GROWTH))
    moves, changes = logs - market * np.sign(logs * market).clip(0), abs(logs[logs != 0])
    deviation = _DEFAULT_DEVIATION
    if len(changes) >= _FEWEST_RETURNS:
        deviation = _MAD_TO_DEVIATION * float(np.median(changes))
    sizes = abs(moves)
    at = int(sizes.argmax())
    size, second, ordinary = (
        sizes[at],
        np.sort(sizes)[-2],
        sizes[sizes < _SPLIT_SIZE].max(initial=0),
    )

    def exceeds(least: float, deviations: float) -> bool:
        return bool(size > max(least, deviations * deviation))

    def describe(row: int) -> str:
        return f"its price moves by {returns[row]:+,.0%} on {when(row)}"

    neighbours = (row for row in (at - 1, at + 1) if 0 <= row < len(moves))
    back = min(neighbours, key=lambda row: abs(moves[row] + moves[at]))
    slack = min(_UNDONE_SHARE * size, _UNDONE_SLACK + _UNDONE_DEVIATIONS * deviation)
    if exceeds(_TICK_SIZE, _TICK_DEVIATIONS) and abs(moves[back] + moves[at]) < slack:
        return f"{describe(min(at, back))} and straight back, like a bad tick", "Correct the price"
    if returns[at] < _CRASH and not returns[at + 1 :].any() and exceeds(0, _DELISTING_DEVIATIONS):
        finding = f"its price falls to nearly nothing on {when(at)}, as after a delisting"
        return finding, "End the file before that date"
    errors = abs(_SPLITS - size)
    is_ratio = errors.min() < min(_RATIO_SLACK + _RATIO_DEVIATIONS * deviation, _MAX_RATIO_ERROR)
    if is_ratio and exceeds(_SPLIT_SIZE, _SPLIT_DEVIATIONS) and size > _SPLIT_RATIO * ordinary:
        ratio = np.exp(_SPLITS[errors.argmin()])
        split = f"{ratio:.0f}-for-1" if moves[at] < 0 else f"1-for-{ratio:.0f}"
        remedy = "Use adjusted prices or --columns factor=COLUMN"
        return f"{describe(at)}, like a {split} split", remedy
    is_lone = exceeds(_LONE_SIZE, _LONE_DEVIATIONS) and size > _LONE_RATIO * second
    if is_lone or exceeds(_RISE_SIZE if moves[at] > 0 else _FALL_SIZE, _JUMP_DEVIATIONS):
        return describe(at), "If that is a split or a mistake, correct it"
    return None


def _stale_prices(returns: Floats, when: When) -> Iterator[_Anomaly]:
    """Find runs of zero returns that are too long for how often the asset otherwise has one."""
    still, effect = returns == 0, "It looks safer than it is"
    for asset in np.flatnonzero(still.sum(axis=0) >= _FINAL_RUN).tolist():
        edges = np.flatnonzero(np.diff(still[:, asset], prepend=False, append=False))
        starts, lengths = edges[::2], edges[1::2] - edges[::2]
        for run in (-1, int(lengths.argmax())):
            start, length = int(starts[run]), int(lengths[run])
            # Adding a half (Jeffreys' prior) keeps the chance above zero.
            chance = ((lengths.sum() - length + 0.5) / (len(still) - length + 1)) ** length
            if start + length == len(still) and length >= _FINAL_RUN and chance < _FINAL_CHANCE:
                finding = f"its price is unchanged since {when(start - 1)}, as after a delisting"
                yield _Anomaly(asset, f"{finding}. {effect}", "End the file on that date")
            elif length >= _INNER_RUN and chance < _INNER_CHANCE:
                span = f"from {when(start - 1)} to {when(start + length - 1)}"
                finding = f"its price is unchanged {span}. {effect}"
                yield _Anomaly(asset, finding, "Empty those cells")


def _non_assets(names: Sequence[str], returns: Floats) -> Iterator[_Anomaly]:
    """Find other fields, rates and indices. If most columns are such, the user wants them."""
    words, spreads = [normalized(name) for name in names], returns.std(axis=0)
    shares = spreads / (np.median(spreads) if len(names) > 2 else spreads.max()).clip(
        _LEAST_DIVISOR
    )

    def moves_like_a_rate(asset: int) -> bool:
        volatility, losses = _NAMED_RF_LIMITS if words[asset] == "rf" else _RATE_LIMITS
        is_calm = shares[asset] < volatility and len(returns) > _FEWEST_RETURNS
        return bool(is_calm and (returns[:, asset] < 0).mean() < losses)

    rates = [at for at, word in enumerate(words) if RATES.fullmatch(word) or moves_like_a_rate(at)]
    indices = {
        asset
        for asset, word in enumerate(words)
        if asset not in rates and (INDICES.fullmatch(word) or names[asset].startswith("^"))
    }
    for asset in (asset for asset, name in enumerate(names) if is_other_field(name)):
        yield _Anomaly(asset, "its name suggests that it is not a price or a return", "")
    for asset in rates if 2 * len(rates) <= len(names) else ():
        finding = "it looks like a risk-free rate, and would take most of a low-risk portfolio"
        yield _Anomaly(asset, finding, "")
    for asset in (indices | _averages(returns)) if 2 * len(indices) <= len(names) else ():
        remedy = f"Track it with --benchmark {shlex.quote(names[asset])}"
        yield _Anomaly(asset, "it looks like an index", remedy)


def _averages(returns: Floats) -> set[int]:
    """Find the columns that follow the mean of the others far more closely than the rest do."""
    count, size = returns.shape
    if size < _FEWEST_ASSETS or count < _ENOUGH_FOR_INDEX:
        return set()
    centred = returns - returns.mean(axis=0)
    total = centred.sum(axis=1)
    own, shared = np.einsum("ij,ij->j", centred, centred), total @ centred
    rest = total @ total - 2 * shared + own
    unexplained = 1 - (shared - own).clip(0) ** 2 / (own * rest).clip(_LEAST_DIVISOR)
    nearest = np.sort(unexplained)[max(2, size // _NEAREST_ONE_IN)]
    limit = _MAX_UNEXPLAINED if size >= _ENOUGH_FOR_INDEX else _MAX_UNEXPLAINED_OF_FEW
    return set(np.flatnonzero(unexplained < min(limit, nearest / _INDEX_RATIO)).tolist())
