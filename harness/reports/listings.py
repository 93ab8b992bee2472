"""The tables of `foliobench runs`, `solvers` and `instances`."""

from pathlib import Path

from foliobench.errors import InputError
from foliobench.markets.catalog import GROUPS, data_folder
from foliobench.markets.orlib import ORLIB
from foliobench.markets.synthetic import PROFILES
from foliobench.plugins.registry import find_solver, registered, show_value
from foliobench.reports.table import COMMIT, STARTED, Column, Section, Table
from foliobench.store.database import Database
from foliobench.store.owners import state_of
from foliobench.store.reader import count_trials, list_runs

_INDEX_SIZES = (31, 85, 89, 98, 225, 457, 1319)  # known here, so that no file has to be read


def runs_table(database: Database) -> Table:
    columns = (
        Column("id", "id", str),
        Column("label", "label"),
        Column("suite", "suite"),
        STARTED,
        Column("state", "state"),
        Column("trials", "trials", str),
        Column("planned_trials", "planned", str),
        Column("verdict", "verdict"),
        COMMIT,
        Column("dirty"),
        *map(Column, ("cpu", "host", "packages", "settings", "study", "pinned")),
    )
    rows = [
        (
            *(run.id, run.label, run.suite["name"], run.started_at.isoformat() + "Z"),
            *(state_of(run), count_trials(database, run.id), run.planned_trials),
            *(run.verdict, run.git_commit, run.git_dirty),
            *(run.cpu, run.host, run.packages, run.suite, run.study, run.pinned),
        )
        for run in reversed(list_runs(database))
    ]
    return Table(f"Runs in {database.name}", columns, [Section(None, rows)])


def solvers_table() -> Table:
    columns = (
        Column("solver"),
        Column("name", "solver, parameter"),
        Column("default", "default"),
        Column("description", "what it is"),
    )
    sections, warnings = [], []
    for name in registered():
        try:
            kind = find_solver(name)[2]
        except InputError as error:
            warnings.append(str(error))
            continue
        summary = (kind.__doc__ or "").strip().partition("\n")[0]
        rows = [(name, name, "", summary + (" Deterministic." if kind.deterministic else ""))]
        defaults = kind.Params.model_construct().model_dump(mode="json")
        rows += [
            (name, f"  {key}", show_value(defaults.get(key)), field.description or "")
            for key, field in kind.Params.model_fields.items()
        ]
        sections.append(Section(None, rows))
    usage = (
        "To set parameters, write them after the name, as in --solver pbil-qp:lr=0.1,restart=true"
    )
    return Table("Solvers", columns, sections, warnings=warnings, hints=[usage])


def instances_table(data_dir: Path | None) -> Table:
    columns = (
        Column("instance", "instance"),
        Column("group", "group"),
        Column("assets", "assets", str),
        Column("description", "what it is"),
        Column("files", "files"),
    )
    folder = data_folder(data_dir)
    real, synthetic = [], []
    for name, stand_in, size in zip(GROUPS["orlib"], GROUPS["synthetic"], PROFILES, strict=True):
        files = "present" if ORLIB.is_local(name, folder) else "to download"
        real.append((name, "orlib", size, ORLIB.titles[name], files))
        synthetic.append((stand_in, "synthetic", size, f"generated, like {name}", "none needed"))
    indices = []
    for group, what in (("indtrack", "{}'s members"), ("track", "tracking the {}")):
        for name, (file, title), size in zip(
            GROUPS[group], ORLIB.indices.items(), _INDEX_SIZES, strict=True
        ):
            files = "present" if ORLIB.is_local(file, folder) else "to download"
            indices.append((name, group, size, what.format(title), files))
    note = (
        "--instance also takes the name of a group, or the path of a file. For a synthetic market "
        "of N assets, give synthetic-N, synthetic-sample-N (which has fewer dates than assets), "
        "synthetic-track-N (which tracks an index) or synthetic-index-N (the same, over 290 "
        "weeks)."
    )
    sections = [Section(None, rows) for rows in (real, synthetic, indices)]
    return Table("Instances", columns, sections, hints=[note])
