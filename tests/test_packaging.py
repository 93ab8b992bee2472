"""The wheel, unpacked away from the checkout, with this environment's dependencies."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from pathlib import Path

from support.driving import rogue

ROOT = Path(__file__).parents[1]
FOLDERS = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"]


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".pyc")
    return {path.relative_to(folder) for path in found}


def test_the_wheel_is_whole_under_one_name_and_writes_nothing_into_itself(tmp_path):
    source, site, empty = (tmp_path / name for name in ("source", "site", "empty"))
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "*.db*")
    )
    build = "import setuptools.build_meta as backend; backend.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"foliobench"}
    for package, folder in FOLDERS.items():
        assert files_in(ROOT / folder) <= files_in(site.joinpath(*package.split(".")))

    before = set(site.rglob("*"))
    empty.mkdir()
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join([str(site), sysconfig.get_path("purelib")]),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    solvers = ["--solver", rogue("Once"), "--solver", "cga-qp"]
    for command in (["bench", "--suite", "smoke", *solvers], ["report"]):
        # -S leaves out the editable install's hook, so that only the wheel can answer.
        done = subprocess.run(
            [sys.executable, "-S", "-m", "foliobench", *command],
            cwd=empty,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
    assert set(site.rglob("*")) == before
