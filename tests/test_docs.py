"""Every example in the manual runs, page by page, in an empty folder beside the examples."""

import logging
import re
import shlex
import shutil
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import pytest

from foliobench.cli import app
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import load_suite

ROOT = Path(__file__).parents[1]
MANUAL = sorted(ROOT.glob("docs/**/*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
SOURCE_FOLDERS = ("benchmarks", "cli", "data", "examples", "harness", "solvers", "studies")
CODE_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
# tests/store/test_database.py runs the SQL, and the shell script has a test of its own.
NOT_RUN = ("", "text", "csv", "crontab", "sql", "shell")

# These override an example's own flags. Four trials are too few for a comparison to judge times.
SMALL = ["--points", "4", "--seeds", "1", "--jobs", "1"]
OVERRIDES = {"bench": SMALL, "tune": [*SMALL, "--trials", "2"], "frontier": ["--jobs", "1"]}
# These apply unless the example has the flag. No solver needs 20 s, even on a busy machine.
DEFAULTS = {
    "bench": {"--instance": "synthetic-31", "--time-limit": "20"},
    "tune": {"--instance": "synthetic-31"},
}


def name_of(page):
    return str(page.relative_to(ROOT))


def examples(page):
    blocks = CODE_BLOCK.findall(page.read_text())
    return [(kind, textwrap.dedent(code)) for kind, code in blocks if kind not in NOT_RUN]


def prose(page):
    return CODE_BLOCK.sub("", page.read_text())


def links(page):
    """Each local link's file and anchor."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


@pytest.fixture
def foliobench(monkeypatch, capsys, caplog):
    """Runs the command in this process, which saves importing it for each example."""
    log = logging.getLogger("foliobench")
    # The command sets the logger's level, propagation and handlers. These calls restore them.
    caplog.set_level(logging.INFO, log.name)
    monkeypatch.setattr(log, "propagate", False)

    def run(arguments, status):
        monkeypatch.setattr(log, "handlers", [])
        monkeypatch.setattr(sys, "argv", ["foliobench", *shrunk(arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as leaving:
            app.run()
        printed = capsys.readouterr()
        assert (leaving.value.code or 0) == status, f"{arguments}\n{printed.out}{printed.err}"
        assert "Traceback" not in printed.err
        return printed.out

    return run


def shrunk(arguments):
    command, added = arguments[0], []
    for flag, value in DEFAULTS.get(command, {}).items():
        if flag not in arguments:
            added += [flag, value]
    return [*arguments, *added, *OVERRIDES.get(command, [])]


def run_line(foliobench, line):
    """A command must succeed, unless a comment such as `# exit status 1` follows it."""
    command, _, output = line.partition(" > ")
    program, *arguments = shlex.split(command, comments=True)
    if program == "foliobench":
        stated = re.search(r"# exit status (\d)", line)
        printed = foliobench(arguments, int(stated[1]) if stated else 0)
        if output:
            Path(output.split()[0]).write_text(printed)
    elif program == "make":
        subprocess.run(["make", "-n", *arguments], cwd=ROOT, check=True, capture_output=True)
    elif program == "python":
        subprocess.run([sys.executable, *arguments], check=True)
    elif program in ("cc", "cat"):
        subprocess.run([program, *arguments], check=True)
    else:
        assert program in ("pip", "source"), f"nothing runs: {line}"


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name_of)
def test_examples(foliobench, monkeypatch, tmp_path, page):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])  # loading a solver's file adds its folder
    variables = {"__name__": "__main__"}  # a page's Python blocks share them, as in a notebook
    for kind, code in examples(page):
        if named := re.match(r"# (\w+\.\w+)\n", code):
            Path(named[1]).write_text(code)
        if kind == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                if line and not line.startswith("#"):
                    run_line(foliobench, line)
        elif kind == "python":
            exec(code, variables)
        else:
            assert kind == "toml", f"nothing runs a block of {kind}"
            if "solvers" in tomllib.loads(code):
                make_plan(load_suite(named[1]).overridden(instances=["synthetic-31"]))


@pytest.mark.parametrize("status", [0, 1, 3])
def test_the_nightly_script_keeps_the_status_and_prints_only_failures(tmp_path, status):
    script = dict(CODE_BLOCK.findall((ROOT / "docs/nightly.md").read_text()))["shell"]
    stand_in = f"sh -c 'echo the table; exit {status}'"
    (tmp_path / "night.sh").write_text(script.replace("/full/path/to/foliobench", stand_in))
    for _ in range(2):
        done = subprocess.run(["sh", tmp_path / "night.sh"], capture_output=True, text=True)
    assert (done.returncode, done.stdout.count("the table")) == (status, int(status > 0))
    assert (tmp_path / "nightly.log").read_text().count("the table") == 2


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for linked, anchor in links(page):
        assert linked.exists()
        assert not anchor or anchor in anchors(linked), f"{linked.name} has no #{anchor}"


def test_the_index_lists_every_page():
    index = ROOT / "docs/README.md"
    assert set(MANUAL) - {linked for linked, _ in links(index)} == {index}


def test_the_source_names_only_pages_that_exist():
    files = [path for folder in SOURCE_FOLDERS for path in (ROOT / folder).rglob("*")]
    named = {
        name
        for path in files
        if path.suffix in (".py", ".toml", ".c")
        for name in re.findall(r"docs/[\w/-]+\.md", path.read_text())
    }
    assert named
    assert [name for name in sorted(named) if not (ROOT / name).exists()] == []
