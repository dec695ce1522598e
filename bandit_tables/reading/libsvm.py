"""LIBSVM's sparse text: a label, then `index:value` for each feature that is not zero."""

import io
import re
from collections.abc import Iterator
from itertools import islice, pairwise

import numpy as np
import pandas as pd

from bandit_common.checks import brief
from bandit_common.memory import check_room
from bandit_tables import limits
from bandit_tables.table import Table, count_rows, numbered_lines

NUMBER = r"(?i:[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf))"
ROW = re.compile(rf"{NUMBER}(?:\s+qid:\d+)?(?:\s+\d{{1,9}}:{NUMBER})*+")
SEVERAL_LABELS = re.compile(rf"\d+(?:,\d+)+(?:\s+\d+:{NUMBER})++")


def is_libsvm(text: str) -> bool:
    sample = [line for _, line in islice(_content(text), 20)]
    rows = [line for line in sample if ROW.fullmatch(line) or SEVERAL_LABELS.fullmatch(line)]
    return len(rows) > len(sample) / 2 and sample[0] == rows[0] and any(":" in line for line in rows)


def read_libsvm(text: str) -> Table:
    from sklearn.datasets import load_svmlight_file

    # A row's indices ascend, so the ends of the lines give the width before anything is parsed.
    ends = (line.rpartition(":")[0].rsplit(None, 1)[-1:] for _, line in islice(_content(text), 1000))
    limits.check_shape(count_rows(text), max((int(end[0]) for end in ends if end and end[0].isdecimal()), default=1))
    try:
        sparse, labels = load_svmlight_file(io.BytesIO(text.encode()), zero_based=True)
    except (ValueError, OverflowError) as error:
        raise ValueError(_first_fault(text) or f"it is not LIBSVM throughout ({error})") from None
    first = int(sparse.indices.min(initial=1) > 0)  # Most files count from 1, and scikit-learn's from 0.
    rows = sparse.shape[0]
    columns = sparse.shape[1] - first
    limits.check_shape(rows, columns + 1)
    check_room(2 * rows * columns, "its dense form", "Use a sample of the rows")
    numbers = pd.Index(np.fromiter((number for number, _ in _content(text)), int), name="line")
    frame = pd.DataFrame(sparse[:, first:].toarray(), numbers, list(map(str, range(first, first + columns))))
    frame.insert(0, "label", labels)
    return Table(frame, ["Read as LIBSVM."], may_have_identifiers=False)


def _content(text: str) -> Iterator[tuple[int, str]]:
    for number, line in numbered_lines(text):
        if line := line.partition("#")[0].strip():
            yield number, line


def _first_fault(text: str) -> str:
    """scikit-learn's errors name no line."""
    for number, line in _content(text):
        if not ROW.fullmatch(line):
            return f"line {number} is not one LIBSVM label and then index:value pairs: {brief(line)}"
        if any(int(left) >= int(right) for left, right in pairwise(re.findall(r"\s(\d+):", line))):
            return f"the indices of line {number} do not ascend"
    return ""
