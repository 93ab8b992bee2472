"""Comparisons and history as tables, and a comparison as JUnit XML."""

from collections import defaultdict
from xml.etree import ElementTree

from foliobench.prose import capitalised
from foliobench.regressions.checks import Finding
from foliobench.regressions.comparison import Comparison
from foliobench.regressions.history import HistoryEntry
from foliobench.reports import descriptions
from foliobench.reports.labels import shown_name
from foliobench.reports.table import (
    COMMIT,
    STARTED,
    Column,
    Section,
    Table,
    fixed,
    in_percent,
    printable,
    share,
)
from foliobench.store.schema import Verdict

_HEADLINES = {
    Verdict.PASSED: "No regression",
    Verdict.REGRESSED: "Regression",
    Verdict.INCONCLUSIVE: "Inconclusive",
}
# What a regression check measures, by the name that CSV and JSON have for it.
_MEASURES = {
    "failures": "failures counts the trials that crashed, hung, declined or gave a false answer.",
    "coverage": "coverage counts the trials that found a valid portfolio.",
    "gap": "gap is the mean gap of the trials that should repeat exactly with the same seed.",
    "gap at the limit": "gap at the limit is the mean gap of trials that the time limit stopped.",
    "gap elsewhere": "gap elsewhere is the mean gap of trials that ended before the time limit.",
    "proved": "proved counts the trials that ended with a proof.",
    "time": "time is the typical time of a trial, adjusted for the speed of the machine.",
}


def comparison_table(comparison: Comparison) -> Table:
    columns = (
        Column("kind"),
        Column("solver", "solver"),
        Column("instance", "market"),
        Column("measure", "measure"),
        Column("base", "base", _number),
        Column("new", "new", _number),
        Column("size", "change", str),
        Column("evidence", "evidence"),
    )
    sections = []
    for regression, kind in ((True, "regression"), (False, "improvement")):
        rows = [
            (kind, cell.solver, cell.market, _measure(f), f.base, f.new, _size(f), f.evidence)
            for cell in comparison.cells
            for f in cell.findings
            if f.regression == regression
        ]
        sections += [Section(f"{kind.capitalize()}s", rows)] if rows else []
    base, new = comparison.base.title, comparison.new.title
    found = {each.what for cell in comparison.cells for each in cell.findings}
    notes = [f"The column “base” is {base}, and “new” is {new}."] if found else []
    if any(each.unit == "ms" for cell in comparison.cells for each in cell.findings):
        notes.append("A change in time is a factor, and any other change is a difference.")
    notes += [note for measure, note in _MEASURES.items() if measure in found]
    if comparison.causes:
        notes.append(f"Possible causes: {'; '.join(comparison.causes)}.")
    return Table(
        title=f"{_HEADLINES[comparison.verdict]}: {new} against {base}",
        columns=columns,
        sections=sections,
        notes=[*notes, *comparison.remarks],
        warnings=[f"{capitalised(obstacle)}." for obstacle in comparison.obstacles],
        section_heading="",
    )


def to_junit(comparison: Comparison) -> str:
    """A test case for each solver and market, and one for the run as a whole."""
    name = printable(f"{comparison.new.title} against {comparison.base.title}")
    suite = ElementTree.Element("testsuite", name=name)
    whole = ElementTree.SubElement(suite, "testcase", classname="foliobench", name="comparable")
    if comparison.obstacles:
        ElementTree.SubElement(whole, "error", message=printable("; ".join(comparison.obstacles)))
    for cell in comparison.cells:
        names = {"classname": printable(cell.solver), "name": printable(cell.market)}
        case = ElementTree.SubElement(suite, "testcase", names)
        if regressions := [_sentence(each) for each in cell.findings if each.regression]:
            failure = ElementTree.SubElement(case, "failure", message="; ".join(regressions))
            failure.text = "\n".join(map(printable, comparison.causes))
    for count, tag in (("tests", "testcase"), ("failures", "failure"), ("errors", "error")):
        suite.set(count, str(len(suite.findall(f".//{tag}"))))
    ElementTree.indent(suite)
    return ElementTree.tostring(suite, encoding="unicode") + "\n"


def history_table(entries: list[HistoryEntry]) -> Table:
    columns = (
        Column("label"),
        Column("run", "run", str),
        STARTED,
        COMMIT,
        Column("verdict", "verdict"),
        Column("gap_percent", "gap %", fixed(3)),
        Column("coverage_percent", "cover %", share),
        Column("hit_percent", "hit %", share),
        Column("points_proved", "proved", str),
        Column("seconds", "time s", fixed(4)),
        Column("imported"),
    )
    by_solver = defaultdict(list)
    for entry in entries:
        run, score, label = entry.run, entry.score, entry.score.configuration.label
        shares = map(in_percent, (score.gap, score.coverage, score.hit_rate))
        when = run.started_at.isoformat() + "Z"
        by_solver[shown_name(score.configuration, label)].append(
            (
                label,
                run.id,
                when,
                run.git_commit,
                run.verdict,
                *shares,
                score.proved,
                entry.seconds,
                score.configuration.imported,
            )
        )
    newest = entries[-1].run
    return Table(
        title=f"History of {newest.suite['name']}: {descriptions.protocol(newest)}",
        columns=columns,
        sections=[Section(label, rows) for label, rows in sorted(by_solver.items())],
        notes=[
            "verdict is the result of comparing the run with its baseline.",
            "gap % is how far the solver falls short of the best known value, on average.",
            "cover % is the share of trials that found a valid portfolio.",
            "hit % is the share of trials that reached a gap of 0.",
            "proved counts the points where the solver proved its answer.",
            "time s is the mean time of a trial, scaled to the machine's speed in the newest run.",
        ],
        warnings=list(dict.fromkeys(warning for entry in entries for warning in entry.warnings)),
        section_heading="solver",
    )


def _measure(finding: Finding) -> str:
    return finding.what if finding.unit == "trials" else f"{finding.what} {finding.unit}"


def _number(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value:.4g}"


def _size(finding: Finding) -> str:
    if finding.unit == "ms":
        return f"×{finding.new / finding.base:.2f}"
    return f"{finding.new - finding.base:+.3g}"


def _sentence(finding: Finding) -> str:
    change = f"{_number(finding.base)} → {_number(finding.new)}"
    return printable(f"{_measure(finding)}: {change} ({finding.evidence})")
