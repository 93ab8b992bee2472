"""How large the input may be."""

from dataclasses import dataclass

from foliobench.errors import InputError

MAX_ASSETS = 10_000
MAX_CELLS = 40_000_000
MAX_BYTES = 500_000_000


@dataclass
class SizeBudget:
    """What the files of one market have used of the limits, all together."""

    source: str = ""
    size: int = 0
    cells: int = 0
    packed: int = 0  # the bytes of archives, kept apart so that their contents count only once

    def spend(self, *, size: int = 0, cells: int = 0, packed: int = 0) -> None:
        self.size += size
        self.cells += cells
        self.packed += packed
        if max(self.size, self.packed) > MAX_BYTES:
            raise InputError(
                f"{self.source} unpacks to more than {MAX_BYTES // 10**6:,} MB, the limit"
            )
        if self.cells > MAX_CELLS:
            raise InputError(f"{self.source} has more than {MAX_CELLS:,} cells, the limit")
