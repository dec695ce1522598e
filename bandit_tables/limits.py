"""How large a table may be. Each limit is checked before the memory it guards is allocated."""

MAX_BYTES = 2_000_000_000  # Of a file, or of its contents if it is compressed.
MAX_ROWS = 10_000_000
MAX_COLUMNS = 4096  # As read, and again after one-hot encoding.
MAX_CELLS = 500_000_000  # Rows times columns: 4 GB of floats.
MAX_CLASSES = 1000
MAX_ARMS = 10_000  # Of a bandit or a log, unless the arms have features.
SAMPLE = ". Use a sample of the rows"


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"unpacked, it is past the limit of {MAX_BYTES:,} bytes{SAMPLE}")


def check_shape(rows: int, columns: int, advice: str = "") -> None:
    if rows > MAX_ROWS:
        raise ValueError(f"it has more than the limit of {MAX_ROWS:,} rows{SAMPLE}")
    if columns > MAX_COLUMNS:
        raise ValueError(f"it has {columns:,} columns, past the limit of {MAX_COLUMNS:,}{advice}")
    if rows * columns > MAX_CELLS:
        raise ValueError(f"its rows of {columns:,} columns pass the limit of {MAX_CELLS:,} cells{advice or SAMPLE}")
