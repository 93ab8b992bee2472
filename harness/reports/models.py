"""A problem as an LP or MPS file, so that anyone can check a proof with a solver of their own."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from foliobench.model import Form, Problem
from foliobench.model.formulation import Formulation, formulate
from foliobench.reports.units import risk_name

_LONGEST_NAME = 200  # in a comment, since some readers limit the length of a line


def model_file(problem: Problem, suffix: str) -> tuple[str, str]:
    """The text for .lp or .mps, and how to read its solution."""
    model = formulate(problem)
    meaning = "minus the return" if model.cap is not None else "the objective"
    if problem.form is Form.MIN_RISK:
        meaning = f"the {risk_name(problem.market)}"
    key = (
        "The variable wN is the weight of asset N, in percent. Multiply this model's objective by "
        f"{model.unit:.0e} to get {meaning}."
    )
    names = [
        f"w{i} is {ascii(name)[:_LONGEST_NAME]}"
        for i, name in enumerate(problem.market.assets, start=1)
    ]
    if model.integers:
        names.insert(0, "The variable nN is the number of lots of asset N.")
    mark, lines = ("\\", _lp(model)) if suffix == ".lp" else ("*", _mps(model))
    return "\n".join([*(f"{mark} {each}" for each in (key, *names)), *lines, ""]), key


def _entries(model: Formulation) -> Iterator[tuple[str, str, float]]:
    """The variables and the value of each entry in the quadratic form's upper triangle."""
    names = model.variables
    for i, j in zip(*np.nonzero(np.triu(model.quadratic)), strict=True):
        yield names[i], names[j], float(model.quadratic[i, j])


def _lp(model: Formulation) -> Iterator[str]:
    def linear(terms: dict[str, float]) -> Iterator[str]:
        return (f" {value:+.17g} {name}" for name, value in terms.items())

    def quadratic(factor: float) -> Iterator[str]:
        for first, second, value in _entries(model):
            if first == second:
                yield f" {factor * value:+.17g} {first}^2"
            else:
                yield f" {2 * factor * value:+.17g} {first} * {second}"

    yield from ("Minimize", " objective:", *linear(model.linear))
    if model.cap is None and model.quadratic.any():
        yield from (" + [", *quadratic(2), " ] / 2")
    yield "Subject To"
    for row in model.rows:
        yield from (f" {row.name}:", *linear(row.terms), f" {row.sense} {row.bound:.17g}")
    if model.cap is not None and model.quadratic.any():
        yield from (" cap: [", *quadratic(1), f" ] <= {model.cap:.17g}")
    bounds = model.upper | model.integers
    yield from ("Bounds", *(f" 0 <= {name} <= {most:.17g}" for name, most in bounds.items()))
    if model.integers:
        yield from ("Generals", *(f" {name}" for name in model.integers))
    yield from ("Binaries", *(f" {name}" for name in model.binaries), "End")


def _mps(model: Formulation) -> Iterator[str]:
    """The model as an MPS file.

    In free format. The objective is half of QUADOBJ's form; QCMATRIX has both triangles.
    """
    capped = model.cap is not None and bool(model.quadratic.any())
    senses = {"<=": "L", ">=": "G", "=": "E"}
    yield from ("NAME portfolio", "ROWS", " N  objective")
    yield from (f" {senses[row.sense]}  {row.name}" for row in model.rows)
    if capped:
        yield " L  cap"
    columns = defaultdict(list)
    for name, terms in (
        ("objective", model.linear),
        *((row.name, row.terms) for row in model.rows),
    ):
        for variable, value in terms.items():
            columns[variable].append(f"    {variable:9} {name:9} {value:.17g}")
    yield from (
        "COLUMNS",
        *(line for name in (*model.upper, *model.binaries) for line in columns[name]),
    )
    if model.integers:
        yield "    marker    'MARKER'  'INTORG'"
        yield from (line for name in model.integers for line in columns[name])
        yield "    marker    'MARKER'  'INTEND'"
    yield from ("RHS", *(f"    rhs       {row.name:9} {row.bound:.17g}" for row in model.rows))
    if capped:
        yield f"    rhs       cap       {model.cap:.17g}"
    bounds = model.upper | model.integers
    yield from ("BOUNDS", *(f" UP bound     {name:9} {most:.17g}" for name, most in bounds.items()))
    yield from (f" BV bound     {name}" for name in model.binaries)
    if model.quadratic.any():
        yield "QCMATRIX   cap" if capped else "QUADOBJ"
    for first, second, value in _entries(model):
        yield f"    {first:9} {second:9} {value if capped else 2 * value:.17g}"
        if capped and first != second:
            yield f"    {second:9} {first:9} {value:.17g}"
    yield "ENDATA"
