"""Every example in the manual runs, page by page, in an empty folder beside the examples."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from foliobench.plans.plan import make_plan
from foliobench.plans.suite import load_suite

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
# The examples' flags stand as written; these only make the long commands small.
SMALL = {"--instance": "synthetic-31", "--points": "2", "--seeds": "1", "--jobs": "1"}
SHRINK = {
    "bench": {**SMALL, "--time-limit": "20"},
    "tune": {**SMALL, "--trials": "2", "--points": "4"},
}


def blocks(page):
    return re.findall(
        r"^```(python|sh|toml)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
    )


def run_line(cli, line):
    program, *arguments = shlex.split(line, comments=True)
    if program == "make":
        subprocess.run(["make", "-n", *arguments], cwd=ROOT, check=True, capture_output=True)
    elif program == "foliobench":
        for flag, value in SHRINK.get(arguments[0], {}).items():
            arguments += [] if flag in arguments else [flag, value]
        cli(*arguments)
    elif program == "cc":
        subprocess.run([program, *arguments], cwd=cli.folder, check=True)
    else:
        assert program in ("pip", "source"), f"nothing runs: {line}"


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_examples(cli, page):
    shutil.copytree(ROOT / "examples", cli.folder / "examples")
    script = ""
    for language, code in blocks(page):
        if named := re.match(r"# (\w+\.\w+)\n", code):
            (cli.folder / named[1]).write_text(code)
        if language == "sh":
            for line in code.splitlines():
                run_line(cli, line)
        elif language == "python":
            script += code
        elif "solvers" in tomllib.loads(code):
            make_plan(load_suite(str(cli.folder / named[1])).overridden(instances=["synthetic-31"]))
    subprocess.run([sys.executable, "-c", script], cwd=cli.folder, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
