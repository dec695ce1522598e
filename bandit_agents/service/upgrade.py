"""A `Bandit` that an earlier release saved, in today's form."""

from typing import Any

import numpy as np

from bandit_agents.agent.saved_form import BANDIT_FORMAT
from bandit_agents.agent.state import OURS, Arrays
from bandit_agents.agent.upgrade import WITH_PANEL
from bandit_common.files import prefixed, under

USUAL_REACH = 3.0  # Of the rewards, in SDs of the noise.


def upgraded(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays of today's format that say the same. Its agent is upgraded as any agent is."""
    header, arrays = _with_one_agent(header, arrays)
    agent = header["agent"]
    tunes_itself = agent["kind"] in WITH_PANEL and agent.get("module") == OURS
    if header["version"] < 5 and header["catalogue"] and tunes_itself:  # Its items' belief learnt any fluke.
        header = header | {"agent": agent | {"belief": ["WaryItemBelief", OURS]}}
        arrays = {**arrays, **prefixed("belief_", _wariness_of(under("belief_", arrays)))}
    return header | {"version": BANDIT_FORMAT.version}, arrays


def _with_one_agent(header: dict[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays, brought up to format 3 if they are older."""
    units = header.get("units")
    header = {"units": None, "works_out_bounds": bool(units), "newcomers": (), "catalogue": None} | header
    if "item_totals" not in arrays:
        return header, arrays

    # Version 2 kept the items' model beside an agent of one dimension, which lent it a policy.
    dim = len(arrays["item_theta"])
    agent = header["agent"] | {"belief": ["ItemBelief", OURS], "belief_version": 1}
    agent["settings"] = agent["settings"] | {"dim": dim}
    agent["interface"] = agent["interface"] | {"settings": {"dim": dim}}
    count, first_reward, squares = arrays["item_totals"]
    belief = {
        "context_axes": arrays["context_axes"],
        "items": arrays["item_items"],
        "context_sums": arrays["item_sums"][:, :-1],
        "reward_sums": arrays["item_sums"][:, -1],
        "theta": arrays["item_theta"],
        "triangle": arrays["item_triangle"],
        "count": count,
        "first_reward": first_reward,
        "squares": squares,
    }
    return header | {"agent": agent}, {
        **arrays,
        **{f"belief_{name}": np.asarray(part) for name, part in belief.items()},
    }


def _wariness_of(state: Arrays) -> dict[str, np.ndarray]:
    """What the saved `state` of an `ItemBelief` lacks. That kept no largest reward, so this is a generous guess."""
    counts = state["context_sums"][:, -1]
    means = state["first_reward"] + state["reward_sums"][counts > 0] / counts[counts > 0]
    largest = np.abs(means).max(initial=0.0) + USUAL_REACH * np.sqrt(state["squares"] / max(state["count"], 1))
    return {"largest": np.array([largest]), "nonzero": np.array([2.0 if largest else 0.0])}
