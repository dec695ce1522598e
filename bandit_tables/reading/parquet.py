"""Parquet files."""

import pandas as pd
import pyarrow as pa

from bandit_tables import limits
from bandit_tables.table import Table, parsing


def read_parquet(content: bytes) -> Table:
    import pyarrow.parquet

    with parsing("Parquet"):
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
    with file:
        limits.check_shape(file.metadata.num_rows, file.metadata.num_columns)
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups))
        with parsing("Parquet"):
            columns = file.read()
            columns.validate(full=True)  # Or damaged text would surface later, and unexplained.
            frame = columns.to_pandas()
    return Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="row")))
