"""An encoder is fitted once, applied to new rows and saved."""

import json

import numpy as np
import pandas as pd
import pytest
from support.tables import patients

from bandit_tables.encoding.encoder import Encoder
from bandit_tables.encoding.selection import select
from bandit_tables.options import ReadingOptions
from bandit_tables.sources import from_frame

FRAME = patients().assign(store_id=[3, 70, 12] * 20, promo=["yes", None] * 30, member=[True, False, False] * 20)


def fitted(frame):
    columns = select(from_frame(frame, ReadingOptions()), [], ReadingOptions()).columns
    encoder = Encoder.fitted(columns)
    return encoder, encoder.matrix(columns, len(frame))


def test_new_rows_are_encoded_as_the_old_were():
    encoder, matrix = fitted(FRAME)
    reopened = Encoder.restored(json.loads(json.dumps(encoder.stored()[0])), {})
    assert reopened == encoder
    for rows in (FRAME[7:8], FRAME[7:9].astype(str).where(FRAME.notna()), FRAME[FRAME.columns[::-1]].assign(other=1)):
        np.testing.assert_allclose(reopened.transform(rows), matrix[rows.index], atol=1e-12)


def test_an_unseen_or_missing_value_is_the_mean():
    encoder, _ = fitted(FRAME[["weight", "ward"]])
    assert not encoder.transform(pd.DataFrame({"weight": [None, np.nan], "ward": ["Oslo", None]})).any()


def test_an_unseen_level_joins_the_rare_ones():
    encoder, matrix = fitted(pd.DataFrame({"name": ["Kim", "Lee"] * 200 + [f"n{at}" for at in range(150)]}))
    np.testing.assert_array_equal(encoder.transform(pd.DataFrame({"name": ["Kim", "new"]})), matrix[[0, -1]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (FRAME.drop(columns="cost"), "no column 'cost'"),
        (FRAME.assign(cost="high"), "'high' at row 0 of column 'cost' is not a finite number"),
        (FRAME.assign(cost=np.inf), "row 0 of column 'cost' is not a finite"),
    ],
)
def test_refusals(rows, message):
    with pytest.raises(ValueError, match=message):
        fitted(FRAME)[0].transform(rows)
