"""Demšar's critical-difference diagram."""

from foliobench.prose import sentences
from foliobench.reports.figures.style import Omitted, Plot, panels
from foliobench.reports.table import Table, printable


def critical_difference(ranks: Table) -> Plot | Omitted | None:
    """Draws the table of mean ranks, whose rows are sorted from best to worst."""
    if not (rows := ranks.records()):
        return None
    means = [row["mean_rank"] for row in rows]
    count, critical = len(rows), rows[0]["critical_difference"]
    title = "Critical differences"
    if critical > count - 1:
        return Omitted(title, "there are too few points for any two mean ranks to differ")
    reach = [max(at for at in range(count) if means[at] - mean < critical) for mean in means]
    groups = [(at, end) for at, end in enumerate(reach) if end > max([at, *reach[:at]])]
    left = (count + 1) // 2
    top = 0.4 + 0.35 * len(groups)
    figure, (axes,) = panels(1, height=0.6 + 0.25 * (left + top))
    for place, row in enumerate(rows):
        is_left, mean = place < left, row["mean_rank"]
        edge, depth = (0.9, top + place) if is_left else (count + 0.1, top + count - 1 - place)
        axes.plot([mean, mean, edge], [0, depth, depth], color="#404040", linewidth=0.8)
        label = f" {printable(row['label'])} ({mean:.2f}) "
        axes.text(edge, depth, label, ha="right" if is_left else "left", va="center")
    for level, (first, last) in enumerate(groups, start=1):
        axes.plot([means[first] - 0.03, means[last] + 0.03], [0.35 * level] * 2, "k", linewidth=3)
    axes.set(
        xlim=(0.9, count + 0.1), ylim=(top + left - 0.5, 0), xticks=range(1, count + 1), yticks=[]
    )
    axes.set_xlabel(f"mean rank; the critical difference is {critical:.2f}")
    axes.xaxis.set(ticks_position="top", label_position="top")
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    axes.grid(visible=False)
    caption = sentences("A bar joins solvers that do not differ significantly.", *ranks.notes)
    return Plot("critical-difference", title, caption, figure)
