"""Solvers' labels as people read them. The store, CSV and JSON keep each label as it is."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from foliobench.prose import listed
from foliobench.reports.table import Column, Marked, Section, Table
from foliobench.store.records import ConfigurationRecord, StoredRun

LONGEST_NAME = 26  # a longer one leaves too little of 80 columns for the numbers
IMPORTED_MARK = " (imported)"
_RUN_MARK = re.compile(r"( \(run [0-9]+\))?$")  # on a label that two joined runs have
_SOLVER_KEYS = ("label", "against", "a", "b")  # the columns that name a solver


def as_typed(label: str) -> str:
    """A stored label spells a missing value as JSON does, and the command line as `none`."""
    return re.sub(r"=null(?=[, ]|$)", "=none", label)


def shown_name(solver: ConfigurationRecord, name: str | None = None) -> str:
    """Its label as typed, or else `name`, with a mark if it was imported."""
    name = name or as_typed(solver.label)
    return name + IMPORTED_MARK if solver.imported else name


def with_imported_key(table: Table, run: StoredRun) -> Table:
    """Adds the CSV and JSON key that says whether a row names an imported solver."""
    if any(column.key == "imported" for column in table.columns):
        return table
    labels = {each.label for each in run.configurations if each.imported}
    places = [at for at, column in enumerate(table.columns) if column.key in _SOLVER_KEYS]
    sections = [
        Section(
            each.heading, [(*row, any(row[at] in labels for at in places)) for row in each.rows]
        )
        for each in table.sections
    ]
    return replace(table, columns=[*table.columns, Column("imported")], sections=sections)


def short_names(run: StoredRun, longest: int = 0) -> dict[str, str]:
    """A name for each label. A label of more than `longest` characters loses its parameters.

    A name that is still too long for a table is cut. Where that could confuse two solvers, they
    are numbered.
    """
    names = {
        each.label: _without_parameters(each)
        if _keys_in_label(each) and len(each.label) > longest
        else as_typed(each.label)
        for each in run.configurations
    }
    names = {label: cut_short(name) for label, name in names.items()}
    uses = Counter(names.values())
    uses.update(name.partition(":")[0] for name in names.values() if ":" in name)
    numbers: Counter[str] = Counter()
    for label, name in names.items():
        if uses[name] > 1 and name != as_typed(label):
            numbers[name] += 1
            names[label] = f"{name} #{numbers[name]}"
    return {each.label: shown_name(each, names[each.label]) for each in run.configurations}


def for_readers(table: Table, run: StoredRun, for_print: bool, with_settings: bool) -> Table:
    """Shows labels as they are typed or, for print, without their parameters."""
    names = {each.label: shown_name(each) for each in run.configurations}
    if for_print:
        names = short_names(run)
    table = renamed(table, names)
    settings = _settings_notes(run, names) if with_settings else []
    cut = [
        f"{name} is short for {as_typed(label)}."
        for label, name in names.items()
        if "…" in name and name != label
    ]
    return replace(table, notes=[*table.notes, *cut, *settings])


def _settings_notes(run: StoredRun, names: Mapping[str, str]) -> list[str]:
    """In words, the parameters that were set and that the solvers' `names` do not show."""
    sharing = defaultdict(list)
    for each in run.configurations:
        in_label = _keys_in_label(each)
        in_suite = {s.get("label"): s["params"] for s in run.run_of(each).suite["solvers"]}
        set_there = in_suite.get(_RUN_MARK.sub("", each.label), ())
        if in_label and names[each.label] == shown_name(each):
            continue
        keys = in_label or [key for key in set_there if key in each.params]
        if keys:
            settings = listed([_in_words(key, each.params[key]) for key in keys])
            sharing[settings].append(names[each.label])
    clauses = [f"{listed(solvers)} ran with {settings}." for settings, solvers in sharing.items()]
    return [" ".join(clauses)] if clauses else []


def renamed(table: Table, names: Mapping[str, str]) -> Table:
    """Replaces each label by its name, in cells, titles and notes."""
    text = partial(with_names, names=names)

    def cell(value: Any) -> Any:
        if isinstance(value, Marked):
            return replace(value, value=cell(value.value))
        return names.get(value, value) if isinstance(value, str) else value

    return replace(
        table,
        title=text(table.title),
        caption=table.caption and text(table.caption),
        sections=[
            Section(each.heading, [list(map(cell, row)) for row in each.rows])
            for each in table.sections
        ],
        notes=list(map(text, table.notes)),
        warnings=list(map(text, table.warnings)),
    )


def with_names(text: str, names: Mapping[str, str]) -> str:
    """Replaces each label in a sentence by its name."""
    if not names:
        return text
    labels = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    # The mark is left off, since a short label such as `ga` is also part of other words.
    return re.sub(labels, lambda found: names[found[0]].removesuffix(IMPORTED_MARK), text)


def cut_short(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1].rstrip() + "…"


def _without_parameters(solver: ConfigurationRecord) -> str:
    """The label without its parameters. It keeps any study's name and any run's number."""
    found = re.match(f"{re.escape(solver.solver)}(@[^:]*)?(?=:)", solver.label)
    return found[0] + _RUN_MARK.findall(solver.label)[0] if found else solver.label


def _keys_in_label(solver: ConfigurationRecord) -> list[str]:
    if _without_parameters(solver) == solver.label:
        return []
    return [key for key in solver.params if re.search(f"[:,]{re.escape(key)}=", solver.label)]


def _in_words(key: str, value: object) -> str:
    name = key.replace("_", " ")
    if isinstance(value, bool):
        return f"{name} {'on' if value else 'off'}"
    if isinstance(value, float):
        return f"{name} set to {value:g}"
    return f"{name} set to {'none' if value is None else value}"
