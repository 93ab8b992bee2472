"""The limits on the size of the input. They keep a market within an ordinary machine's memory."""

from dataclasses import dataclass

from foliobench.errors import InputError

MAX_ASSETS = 10_000
MAX_CELLS = 40_000_000
MAX_BYTES = 500_000_000

_ADVICE = "Use fewer assets or fewer dates"


@dataclass
class SizeBudget:
    """The bytes and cells that all the files of one market have used so far."""

    source: str = ""
    size: int = 0
    cells: int = 0
    packed: int = 0  # the bytes of archives, kept apart so that their contents count only once

    def spend(self, *, size: int = 0, cells: int = 0, packed: int = 0) -> None:
        self.size += size
        self.cells += cells
        self.packed += packed
        if max(self.size, self.packed) > MAX_BYTES:
            excess = f"unpacks to more than {MAX_BYTES // 10**6:,} MB"
        elif self.cells > MAX_CELLS:
            excess = f"has more than {MAX_CELLS:,} cells"
        else:
            return
        raise InputError(f"{self.source} {excess}, which is the limit. {_ADVICE}")


def check_size(source: str, assets: int, rows: int = 1) -> None:
    if assets > MAX_ASSETS:
        raise InputError(f"{source} has {assets:,} assets, and the limit is {MAX_ASSETS:,}")
    if assets * rows > MAX_CELLS:
        raise InputError(
            f"{source} has {assets * rows:,} values, and the limit is {MAX_CELLS:,}. {_ADVICE}"
        )
