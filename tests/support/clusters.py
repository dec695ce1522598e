"""Dask clusters that can run side by side."""

import pytest


def one_worker():
    """A scheduler serves HTTP even with no dashboard, and on port 8787 unless it is given an address."""
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=100,
    )
