"""The runs that together repeat the paper's experiments."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from foliobench.plans.suite import Suite, load_suite


@dataclass(frozen=True)
class Experiment:
    label: str
    suite: Suite
    in_report: bool


def experiments(**overrides: Any) -> list[Experiment]:
    """Applies `overrides` to every suite. They can lower `points` and `seeds`, not raise them."""
    text = (files("foliobench.data") / "reproduction.toml").read_text("utf-8")
    limit = load_suite("paper").time_limit
    found = []
    for entry in tomllib.loads(text)["experiments"]:
        full = load_suite(entry["suite"]).overridden(**entry["changes"], time_limit=limit)
        suite = full.overridden(**overrides)
        suite = suite.overridden(
            points=min(suite.points, full.points), seeds=min(suite.seeds, full.seeds)
        )
        found.append(Experiment(entry["label"], suite, entry.get("in_report", False)))
    return found
