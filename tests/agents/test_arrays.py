"""Agents take whatever is numeric."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from bandit_agents import make

PLAIN = {"dim": 3, "noise_std": 1.0, "theta_bound": 5.0}
ACTIONS = np.array([[1.0, 0, 0], [0, 5, 1], [0, 1, 1]])


def mixed(array):
    return pd.DataFrame(array).astype({0: bool, 1: "int8"})


def tensor(array, **options):
    torch = pytest.importorskip("torch")
    return torch.tensor(array, **{key: getattr(torch, str(value), value) for key, value in options.items()})


FORMS = {
    "get_dummies": mixed,
    "its values": lambda array: mixed(array).to_numpy(),
    "nullable": lambda array: mixed(array).convert_dtypes(),
    "Arrow": lambda array: mixed(array).convert_dtypes(dtype_backend="pyarrow"),
    "decimals": lambda array: pd.DataFrame(array).map(Decimal),
    "sparse frame": lambda array: pd.DataFrame(array).astype(pd.SparseDtype(float, 0.0)),
    "csr_matrix": scipy.sparse.csr_matrix,
    "coo_array": scipy.sparse.coo_array,
    "tensor with a gradient": lambda array: tensor(array, requires_grad=True),
    "bfloat16": lambda array: tensor(array, dtype="bfloat16"),
    "sparse tensor": lambda array: tensor(array).to_sparse(),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_teaches_the_same(form):
    estimates = []
    for actions in (ACTIONS, FORMS[form](ACTIONS)):
        agent = make("OFUL", **PLAIN)
        assert agent.act(actions) == 1
        agent.update(actions, 1, 3.0)
        agent.fit(actions, pd.Series([1, 0, 1], dtype="boolean"))
        estimates.append([agent.theta_hat, agent.width(actions)])
    np.testing.assert_array_equal(*estimates)


@pytest.mark.parametrize("row", [scipy.sparse.csr_matrix(ACTIONS)[1], mixed(ACTIONS).iloc[1], mixed(ACTIONS).iloc[[1]]])
def test_a_row_is_a_context(row):
    agent, twin = (make("OFUL", **PLAIN | {"dim": 6}, blocks=2) for _ in range(2))
    agent.update(row, 1, 1.0), twin.update(ACTIONS[1], 1, 1.0)
    np.testing.assert_array_equal(agent.theta_hat, twin.theta_hat)


@pytest.mark.parametrize(
    ("obs", "message"),
    [
        (pd.DataFrame(ACTIONS).convert_dtypes().mask(ACTIONS == 5), "finite"),
        (np.ma.masked_equal(ACTIONS, 5), "finite"),
        (pd.DataFrame(ACTIONS).astype({0: str}), "numeric"),
        (scipy.sparse.coo_array((10**9, 10**6)), "GB of memory"),
    ],
    ids=["NA", "masked", "text", "huge"],
)
def test_what_is_not_numeric_is_refused(obs, message):
    with pytest.raises(ValueError, match=message):
        make("OFUL", **PLAIN).act(obs)
