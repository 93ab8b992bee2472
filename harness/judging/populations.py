"""A vectorised `verify`, for many portfolios at once. Each is a row of a sparse matrix."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from foliobench.judging.events import Incumbent, PopulationReport
from foliobench.judging.verification import (
    DUST,
    TOLERANCE,
    InvalidPortfolio,
    has_fractional_lot,
    is_held,
    verify,
)
from foliobench.model import Floats, Integers, Portfolio, Problem
from foliobench.model.portfolio import NO_CASH

Mask = NDArray[np.bool_]
_BLOCK_CELLS = 1 << 18  # a dense product of this size stays in the processor's cache


def matrix_of(
    rows: Sequence[tuple[Sequence[int] | Integers, Floats]], size: int, lots: Floats | None = None
) -> csr_array:
    """Builds the matrix from an (assets, weights) pair for each portfolio."""
    assets = np.concatenate([np.zeros(0, np.int64), *(np.asarray(a, np.int64) for a, _ in rows)])
    weights = np.concatenate([np.zeros(0), *(weights for _, weights in rows)])
    return _matrix([len(weights) for _, weights in rows], assets, weights, size, lots)


def matrix_of_reports(
    events: Sequence[Incumbent], size: int, lots: Floats | None = None
) -> csr_array:
    counts: list[int] = []
    for each in events:
        counts += (
            each.counts.tolist() if isinstance(each, PopulationReport) else [each.weights.count]
        )
    assets = np.frombuffer(b"".join(each.weights.raw_assets for each in events), np.int64)
    weights = np.frombuffer(b"".join(each.weights.raw_values for each in events), np.float64)
    return _matrix(counts, assets, weights, size, lots)


def _matrix(
    counts: list[int], assets: Integers, weights: Floats, size: int, lots: Floats | None
) -> csr_array:
    starts = np.cumsum([0, *counts])
    held = np.where(is_held(assets, weights, lots), weights, 0.0)
    matrix = csr_array((held, assets.copy(), starts), shape=(len(counts), size))
    matrix.eliminate_zeros()
    return matrix


def row_of(matrix: csr_array, row: int) -> tuple[Integers, Floats]:
    cells = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return matrix.indices[cells].astype(np.int64), matrix.data[cells]


def verified(problem: Problem, matrix: csr_array, row: int) -> Portfolio | InvalidPortfolio:
    try:
        return verify(problem, *row_of(matrix, row))
    except InvalidPortfolio as reason:
        return reason


def are_valid(problem: Problem, matrix: csr_array) -> Mask:
    """Whether each row is feasible. A return target or a variance cap is not checked."""
    assets, weights, counts = matrix.indices, matrix.data, np.diff(matrix.indptr)
    lowest, highest = problem.min_weights[assets], problem.max_weights[assets]
    is_within = (lowest - weights <= TOLERANCE) & (weights - highest <= TOLERANCE)
    if problem.lot_weights is not None:
        with np.errstate(invalid="ignore", over="ignore"):  # such weights are beyond their limits
            is_within &= ~has_fractional_lot(weights, problem.lot_weights[assets])
    valid: Mask = _row_sums(matrix, ~is_within) == 0
    cash = 1 - _row_sums(matrix, weights)
    valid &= (cash >= -TOLERANCE) & (cash <= problem.constraints.max_cash + TOLERANCE)
    # An asset with no minimum weight can be added to a selection at a weight of zero.
    addable = (problem.min_weights <= DUST).sum() - _row_sums(matrix, lowest <= DUST)
    if (wanted := problem.constraints.cardinality) is not None:
        valid &= counts <= wanted
        valid &= problem.constraints.at_most | (counts + addable >= wanted)
    if (mandate := problem.mandate) is None:
        return valid
    size = problem.market.size
    rows, bounds = mandate.inequalities(size, on_count=False)
    valid &= (matrix @ rows.T - bounds <= TOLERANCE).all(axis=1)
    if problem.pays_costs_from_cash:
        costs = _traded(matrix, mandate.vectors(size)[0], mandate.cost_rates(size))
        valid &= costs <= cash + TOLERANCE
    if mandate.max_turnover is not None:
        turnover = _traded(matrix, mandate.vectors(size)[0], np.ones(size))
        valid &= turnover <= mandate.max_turnover + TOLERANCE
    rows, bounds = mandate.inequalities(size, on_count=True)
    meets_counts = ((matrix != 0) @ rows.T - bounds <= TOLERANCE).all(axis=1)
    meets_counts &= problem.constraints.at_most | (counts >= problem.max_count) | (not len(bounds))
    # Whether adding such assets can meet the counts depends only on the selection.
    known: dict[bytes, bool] = {}
    for row in np.flatnonzero(valid & ~meets_counts & (addable > 0)).tolist():
        if (selection := row_of(matrix, row)[0].tobytes()) not in known:
            known[selection] = isinstance(verified(problem, matrix, row), Portfolio)
        meets_counts[row] = known[selection]
    valid &= meets_counts
    return valid


def variances_and_returns(problem: Problem, matrix: csr_array) -> tuple[Floats, Floats]:
    """The variance of each row, and its return after costs."""
    market, step = problem.market, max(_BLOCK_CELLS // problem.market.size, 1)
    variances = np.zeros(matrix.shape[0])
    for start in range(0, len(variances), step):
        block = matrix[start : start + step]
        products = (block @ market.covariance)[_row_indices(block), block.indices]
        variances[start : start + step] = _row_sums(block, products * block.data)
    returns = matrix @ market.means
    if problem.constraints.max_cash and (cash := market.cash):
        left = 1 - _row_sums(matrix, matrix.data)
        left[left <= NO_CASH] = 0.0
        variances += left * (2 * (matrix @ cash.covariances) + left * cash.variance)
        returns += left * cash.mean
    if problem.mandate:
        returns -= _traded(matrix, *problem.mandate.vectors(market.size))
    return np.maximum(variances, 0.0), returns


def _traded(matrix: csr_array, current: Floats, rates: Floats) -> Floats:
    """Σ rate · |weight − current|, where an asset that is not held is sold."""
    before = current[matrix.indices]
    changes = rates[matrix.indices] * (abs(matrix.data - before) - before)
    return _row_sums(matrix, changes) + float(rates @ current)


def _row_sums(matrix: csr_array, cells: Floats | Mask) -> Floats:
    return np.bincount(_row_indices(matrix), cells, matrix.shape[0]).astype(np.float64)


def _row_indices(matrix: csr_array) -> Integers:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
