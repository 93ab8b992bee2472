"""How large a file may be."""

MAX_ASSETS = 10_000
MAX_CELLS = 40_000_000
MAX_BYTES = 500_000_000
