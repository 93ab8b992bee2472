import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]


def imports_in(folder):
    sources = (path.read_text() for path in (ROOT / folder).rglob("*.py"))
    pattern = re.compile(r"^\s*from foliobench(?:\.| import )(\w+)", re.MULTILINE)
    return {name for source in sources for name in pattern.findall(source)}


def test_every_package_is_installed():
    found = {
        ".".join([name, *init.parent.relative_to(ROOT / folder).parts])
        for name, folder in SETUP["package-dir"].items()
        for init in (ROOT / folder).rglob("__init__.py")
    }
    assert found == set(SETUP["packages"])


def test_solvers_see_no_store_and_the_harness_imports_no_solver():
    assert imports_in("solvers") <= {"adapter", "environment", "errors", "model", "solvers"}
    assert "studies" not in imports_in("harness")
    for package in (ROOT / "harness").glob("*/__init__.py"):
        assert "solvers" not in imports_in(package.parent)
