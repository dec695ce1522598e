"""Made-up tables."""

import numpy as np
import pandas as pd


def patients(rows=60, seed=0):
    rng = np.random.default_rng(seed)
    outcome = np.arange(rows) % 3
    return pd.DataFrame(
        {
            "weight": (60 + 10 * outcome + rng.normal(0, 4, rows)).round(2),
            "cost": (1500 + rng.normal(0, 700, rows)).round(1),
            "visits": rng.integers(0, 6, rows),
            "ward": rng.choice(["Zürich", "São Paulo", "Malmö"], rows),
            "outcome": np.array(["better", "même", "worse"])[outcome],
        }
    )


def arff_text(rows=60):
    frame = patients(rows).drop(columns="ward").assign(constant=9)
    frame = frame[["weight", "cost", "visits", "constant", "outcome"]].replace("même", "same")
    header = "".join(f"@attribute {name} numeric\n" for name in frame.columns[:-1])
    return f"@relation made-up\n{header}@attribute outcome {{better,same,worse}}\n@data\n" + frame.to_csv(
        index=False, header=False, lineterminator="\n"
    )


def assert_same(found, expected):
    assert found.classes == expected.classes
    np.testing.assert_array_equal(found.labels, expected.labels)
    np.testing.assert_allclose(found.features, expected.features, atol=1e-9)


def as_r_writes(frame, separator, corner, row_names=True, quote=True):
    """`write.csv` has an empty cell above the row names, and `write.table` has none."""

    def cell(value):
        return (
            "NA"
            if pd.isna(value)
            else f"{value:.15g}"
            if not isinstance(value, str)
            else f'"{value}"'
            if quote
            else value
        )

    rows = [[""] * (corner and row_names) + list(map(str, frame.columns))]
    rows += [[str(name + 1)] * row_names + values for name, *values in frame.itertuples()]
    return "".join(separator.join(map(cell, row)) + "\n" for row in rows)
