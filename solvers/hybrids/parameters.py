"""Parameters that several heuristics have. Each solver sets its own default."""

from typing import Annotated

from pydantic import Field

Alternatives = Annotated[
    int, Field(ge=0, le=100, description="how many near-best portfolios to keep besides the best")
]
Prune = Annotated[
    bool, Field(description="search only among the assets that the continuous relaxation holds")
]
Restarts = Annotated[
    int | None,
    Field(
        ge=0,
        le=10**12,
        description="how many times the search starts again before it stops. With none, it runs "
        "until the time or the evaluations run out",
    ),
]
LearningRate = Annotated[
    float,
    Field(
        gt=0,
        le=1,
        description="the learning rate: how far the assets' probabilities move towards a good "
        "selection",
    ),
]
MutationChance = Annotated[
    float,
    Field(ge=0, le=1, description="the chance that a generation mutates the assets' probabilities"),
]
MutationShift = Annotated[
    float,
    Field(ge=0, le=1, description="how far a mutation moves each probability towards one half"),
]
