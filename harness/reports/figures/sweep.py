"""An analyst's frontier."""

from typing import Any

import numpy as np

from foliobench.judging.solved import Solved
from foliobench.model import Frontier
from foliobench.reports.answer import words_for
from foliobench.reports.figures.looks import Looks
from foliobench.reports.figures.style import Plot, figure_style, line_legend, panels
from foliobench.reports.table import printable


def frontier_plot(answers: list[Solved], unconstrained: Frontier) -> Plot:
    problem, solver = answers[0].task.problem, answers[0].task.configuration.solver
    market = problem.market
    found = [(p.variance, p.net_return) for each in answers if (p := each.outcome.portfolio)]
    variances, returns = np.reshape(found, (-1, 2)).T
    layers = {
        "single assets": (market.covariance.diagonal(), market.means),
        "no limit on count or weights": (unconstrained.variances, unconstrained.returns),
        str(problem.constraints): (variances, returns),
    }
    styles: tuple[dict[str, Any], ...] = (
        {"color": "#999999", "marker": ".", "linestyle": "none"},
        {"color": "black", "linewidth": 0.8},
        Looks([solver]).dots(solver),
    )
    with figure_style():
        figure, (axes,) = panels(1, height=4.5)
        for (risks, gains), style in zip(layers.values(), styles, strict=True):
            axes.plot(100 * np.sqrt(np.maximum(risks, 0)), 100 * gains, **style)
        gain, risk = words_for(problem)
        unit = f"(% {market.per_period})"
        axes.set(title=printable(market.name), xlabel=f"{risk} {unit}", ylabel=f"{gain} {unit}")
        line_legend(figure, dict(zip(layers, styles, strict=True)))
    return Plot("frontier", "Frontier", "", figure)
