"""The body of a large delimited file, by Arrow's parser. It is quick but lenient, so it gets only plain lines."""

import re

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc


def read_plain_lines(text: str, delimiter: str, names: list[str], first_line: int) -> pd.DataFrame | None:
    """A row for each line. None if any is blank or ragged, or has a stray quote or a cell that starts with a space."""
    from pyarrow import csv

    mark = re.escape(delimiter) if delimiter != "\t" else r"\t"
    cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n {mark}][^\n{mark}]*|)'
    whole = pa.array([text.rstrip("\n")], pa.large_string())
    is_plain = pc.match_substring_regex(whole, rf"\A{cell}(?:[\n{mark}]{cell})*\z")[0].as_py()
    if not is_plain or pc.match_substring_regex(whole, rf'(?m)^[\pZ\pC"{mark}]*$')[0].as_py():
        return None
    places = list(map(str, range(len(names))))
    try:
        table = csv.read_csv(
            pa.BufferReader(b"\n" + text.encode()),  # After a blank line, Arrow takes no first cell for a BOM.
            csv.ReadOptions(column_names=places, use_threads=False),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(column_types=dict.fromkeys(places, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    frame = table.to_pandas(types_mapper=pd.ArrowDtype).set_axis(names, axis="columns")
    return frame.set_axis(pd.RangeIndex(first_line, first_line + len(frame), name="line"))
