import json
import os
import resource
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import pytest
from support.driving import COMMAND, ROGUES, Cli, rogue, wait_until, write_port
from support.generated import random_market
from support.made_up import holding, store_run

from foliobench.errors import InputError
from foliobench.reports.export import export_run
from foliobench.running.resuming import changed_contents, plan_of
from foliobench.scoring.trials import score_trials
from foliobench.store import schema
from foliobench.store.database import Database
from foliobench.store.deleting import delete_runs
from foliobench.store.reader import count_trials, find_run, list_runs, read_run

SEEDED = ["--instance", "synthetic-31", "--solver", "cga-qp", "--points", 6, "--time-limit", 30]


def results(trials):
    return [(t["label"], t["point"], t["seed"], t["status"], t["weights"]) for t in trials]


def test_resuming_after_sigkill_loses_and_repeats_nothing(cli, database):
    flags = [*SEEDED, "--solver", rogue("Once:pause=0.3"), "--jobs", 1]
    for resume, enough in (([], 3), (["--resume"], 14)):
        bench = cli.start("bench", *flags, *resume)
        wait_until(lambda: count_trials(database, 1) >= enough)  # noqa: B023
        os.killpg(bench.pid, signal.SIGKILL)
        bench.communicate()
    assert count_trials(database, 1) < 36
    assert "seeds was 5 and is now 2" in cli("bench", "--resume", "--seeds", 2, expect=2).stderr
    cli("bench", "--resume")
    assert "is complete" in cli("bench", "--resume").stderr
    cli("bench", *flags, "--db", "unbroken.db", "--jobs", 2)
    assert results(cli.json("export")) == results(cli.json("export", "--db", "unbroken.db"))
    assert [(run["state"], run["trials"]) for run in cli.json("runs")] == [("complete", 36)]


def test_resuming_is_refused_while_it_runs_and_after_a_change(cli, database):
    market, code = cli.folder / "m.txt", cli.folder / "mine.py"
    write_port(market, random_market(0, 12))
    code.write_text(ROGUES.read_text() + "import helper\n")
    code.with_name("helper.py").write_text("")
    bench = cli.start("bench", "--instance", market, "--solver", "mine.py:Hang", "--time-limit", 90)
    wait_until(lambda: list_runs(database))
    assert "still running" in cli("bench", "--resume", expect=2).stderr
    assert "still running" in cli("delete", 1, expect=2).stderr
    bench.kill()
    bench.communicate()
    write_port(market, random_market(1, 12))
    code.with_name("helper.py").write_text("# edited\n")
    errors = cli("bench", "--resume", expect=2).stderr
    assert "the data of m has changed" in errors and "the code of Hang has changed" in errors


def test_a_changed_table_of_assets_is_noticed_before_resuming(database, tmp_path):
    table = tmp_path / "assets.csv"
    table.write_text("asset,current\n1,0.5\n2,0.5\n")
    run = store_run(database, ["a"], lambda _, task: holding(task, 1e-2), assets=str(table))
    stored = run.stored.run
    assert changed_contents(stored, plan_of(stored, None)) == []
    table.write_text("asset,current\n1,0.4\n2,0.6\n")
    (change,) = changed_contents(stored, plan_of(stored, None))
    assert change.startswith("the table of assets of")


def test_two_benches_and_a_reader_share_a_new_file(cli):
    benches = [
        cli.start("bench", *SEEDED, "--seeds", 30, "--jobs", 1, "--no-compare") for _ in "ab"
    ]
    while any(bench.poll() is None for bench in benches):
        try:
            with Database(cli.folder / "foliobench.db") as database:
                read_run(database)
        except InputError as error:
            assert "no " in str(error) or "empty" in str(error)
        time.sleep(0.05)
    assert [bench.returncode for bench in benches] == [0, 0], benches[0].communicate()
    assert [run["trials"] for run in cli.json("runs")] == [180, 180]


def test_a_full_disk_stops_the_run_and_damages_nothing(cli):
    cli("bench", *SEEDED, "--points", 1, "--seeds", 1)
    size = (cli.folder / "foliobench.db").stat().st_size + 300_000
    full = subprocess.run(
        [*COMMAND, "bench", *map(str, SEEDED)],
        cwd=cli.folder,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)),
    )
    assert full.returncode == 3 and "disk is full" in full.stderr and "Traceback" not in full.stderr
    cli("bench", "--resume")
    assert [run["trials"] for run in cli.json("runs")] == [1, 30]


@pytest.mark.parametrize(
    ("damage", "message"),
    [("text", "not a database"), ("foreign", "not a foliobench"), ("corrupt", "corrupt|malformed")],
)
def test_a_file_that_is_not_ours_or_not_whole_is_left_alone(tmp_path, damage, message):
    path = tmp_path / "some.db"
    if damage == "text":
        path.write_text("date,price\n" * 200)
    elif damage == "foreign":
        with closing(sqlite3.connect(path)) as connection:
            connection.execute("CREATE TABLE invoices (id)")
    else:
        with Database(path, create=True) as database:
            store_run(database, ["a"], lambda _, task: holding(task, 1e-2))
        whole = path.read_bytes()
        path.write_bytes(whole[:-20_000] + b"\xff" * 20_000)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        Database(path, create=True)
    with pytest.raises(InputError, match=message), Database(path) as database:
        delete_runs(database, [find_run(database)])
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


READ_ONLY = """
import os, sys, encodings.idna, sqlite3, sqlalchemy.dialects.sqlite
from foliobench.store.database import Database
from foliobench.store.reader import read_run
with Database("foliobench.db") as warm: read_run(warm)
os.chmod("foliobench.db", 0o444); os.chmod(".", 0o555)
if os.geteuid() == 0: os.seteuid(65534)
print(len(read_run(Database("foliobench.db")).trials))
try: Database("foliobench.db", create=True)
except ValueError as error: print(error)
"""


def test_a_read_only_file_can_be_read_and_not_written():
    with tempfile.TemporaryDirectory() as folder:
        with Database(Path(folder, "foliobench.db"), create=True) as database:
            store_run(database, ["a"], lambda _, task: holding(task, 1e-2))
        done = subprocess.run(
            [sys.executable, "-c", READ_ONLY], cwd=folder, capture_output=True, text=True
        )
    assert done.stdout.startswith("8\n") and "is read-only" in done.stdout, done.stderr


def exported(database, run):
    records = export_run(database, score_trials(read_run(database, run)))
    return [{**record, "run": None} for record in records]


def test_deleting_a_run_takes_its_best_results_with_it(database):
    store_run(database, ["best"], lambda _, task: holding(task, 1e-2))
    store_run(database, ["worse"], lambda _, task: holding(task, 2e-2))
    assert exported(database, 2)[0]["gap"] == pytest.approx(1)
    delete_runs(database, [find_run(database, 1)])
    assert exported(database, 2)[0]["gap"] == 0
    with database.reading() as connection:
        assert len(connection.execute(schema.weights.select()).all()) == 2 * 8


@pytest.mark.parametrize("dump", sorted(Path(__file__).with_name("dumps").glob("*.sql")))
def test_every_released_schema_still_opens_whole(tmp_path, dump):
    with closing(sqlite3.connect(tmp_path / "old.db")) as connection:
        connection.executescript(dump.read_text())
    with Database(tmp_path / "old.db") as database:
        records = export_run(database, score_trials(read_run(database, "fixture")))
    for record, expected in zip(
        records, json.loads(dump.with_suffix(".json").read_text()), strict=True
    ):
        assert {key: record[key] for key in expected} == expected


def test_the_current_schema_has_its_dump():
    assert (Path(__file__).with_name("dumps") / f"{schema.REVISION}.sql").exists()


def test_a_killed_run_is_shown_so_and_resumes_from_anywhere_in_any_order(cli, database):
    write_port(cli.folder / "m.txt", random_market(0, 12))
    (cli.folder / "mine.py").write_text(ROGUES.read_text())
    (cli.folder / "elsewhere").mkdir()
    slow = "mine.py:Once:pause=0.3"
    flags = ["--instance", "m.txt", "--points", 6, "--seeds", 1, "--jobs", 1, "--no-compare"]
    bench = cli.start("bench", *flags, "--solver", slow, "--solver", "cga-qp")
    wait_until(lambda: count_trials(database, 1))
    os.killpg(bench.pid, signal.SIGKILL)
    bench.communicate()
    assert cli.json("runs")[0]["state"] == "interrupted"
    elsewhere = Cli(cli.folder / "elsewhere")
    resume = ["bench", "--resume", "--db", "../foliobench.db", "--no-compare"]
    assert "--resume alone" in elsewhere(*resume, "--solver", "cga-qp", expect=2).stderr
    elsewhere(*resume, "--solver", "cga-qp", "--solver", f"../{slow}")
    assert [(run["state"], run["trials"]) for run in cli.json("runs")] == [("complete", 12)]
