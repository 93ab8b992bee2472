"""The wheel, unpacked away from the checkout, with this environment's dependencies."""

import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_has_one_name_runs_from_an_empty_folder_and_writes_nothing_into_itself(tmp_path):
    source, site, empty = (tmp_path / name for name in ("source", "site", "empty"))
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "*.db*")
    )
    build = "import setuptools.build_meta as backend; backend.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"foliobench"}

    before = set(site.rglob("*"))
    empty.mkdir()
    (empty / "mine.py").write_text(
        "def mine(problem, trial, first=0):\n    trial.evaluate(range(first, first + 10))\n"
    )
    # -S leaves out the editable install's hook, so that only the wheel can answer.
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join([str(site), sysconfig.get_path("purelib")]),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    for command in (
        "bench --suite smoke --solver mine.py:mine",
        "tune mine.py:mine --suite smoke --vary first=0..9 --trials 3 --study s",
        "report --run 1 --study s",
    ):
        done = subprocess.run(
            [sys.executable, "-S", "-m", "foliobench", *command.split()],
            cwd=empty,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
    assert set(site.rglob("*")) == before
