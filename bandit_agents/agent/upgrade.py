"""An agent that an earlier release saved, in today's form."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bandit_agents.agent.kernels.sums import Sums
from bandit_agents.agent.parts.best_of import BestOf
from bandit_agents.agent.parts.curved import Curved
from bandit_agents.agent.parts.described import Described
from bandit_agents.agent.parts.line import ENDS_IN_ONE, ROWS, Line
from bandit_agents.agent.parts.part import Part
from bandit_agents.agent.parts.restarting import Restarting
from bandit_agents.agent.parts.screened import Screened
from bandit_agents.agent.parts.shared_level import SharedLevel
from bandit_agents.agent.state import OURS, Arrays
from bandit_common.files import prefixed, under

WITH_PANEL = ("Auto", "Auto-v2")  # Before format 3, these were Auto-v1 and Auto-v2, which kept a panel of lines.
# The panel's lines in their stored order, each with today's line that leads in its place. Auto-v1 lacks the last.
PANEL = {
    "plain": "restarted",
    "robust": "robust",
    "sparse": "sparse",
    "slow": "forgetful",
    "fast": "forgetful",
    "lifelong": "plain",
    "level": "level",
}
# The ends of the names of other arrays that the tiers lacked.
SINCE_TIERS = (
    "plain_arms",
    "restarted_errors",
    "robust_zeros",
    "_variances",
    "shared_root",
    "shared_theta",
    "shared_log_det",
)
SETTLING_REFITS = 10


def upgraded(header: Mapping[str, Any], arrays: Arrays) -> tuple[dict[str, Any], Arrays]:
    """The header and the arrays of format 3. A panel's arrays get the prefix `panel_`, for `take_over_panel`."""
    header, arrays = dict(header), dict(arrays)
    if header.get("version", 2) >= 3 or header.get("module", OURS) != OURS:
        return header, arrays
    kind = header["kind"]
    if kind in WITH_PANEL and not header.get("belief"):
        arrays |= prefixed("panel_", under("belief_" if "belief" in header else "model_", arrays))
    if kind in (*WITH_PANEL, "Random"):  # They drew more normals a round.
        arrays["normals"] = np.empty(0)
    if kind in (*WITH_PANEL, "Auto-v3"):
        header["kind"] = "Auto"
    return header | {"version": 3}, arrays


def take_over_panel(belief: Any, panel: Arrays) -> None:
    """Give a new `Auto`'s belief all that a panel has learnt. Its leader's heir leads."""
    assert isinstance(belief, Screened)
    belief.rounds = int(panel["rounds"])
    belief.largest[:], belief.nonzero[:] = panel["largest"], panel["nonzero"]
    belief.watch.suspicion[:] = panel["suspicion"]
    leaders = np.array(list(PANEL.values()))[panel["leader"]]
    leaders[(leaders == "restarted") & (panel["restarts"] == 0)] = "plain"
    for part in _within(belief):
        if isinstance(part, BestOf):
            _seat(part, leaders)
            for name, member in zip(part.names, part.members, strict=True):
                _fill(next(line for line in _within(member) if isinstance(line, Line)), name, leaders, panel)
        elif isinstance(part, Restarting):
            part.restarts[:] = panel["restarts"]
        elif isinstance(part, Described):
            _describe(part, panel)
        elif isinstance(part, SharedLevel) and "level_level" in panel:
            part.levels[:] = panel["level_level"]
            part.filters[:] = np.stack([panel[f"level_{name}"] for name in ("means", "variances", "losses")], axis=1)
        elif isinstance(part, Curved) and "rows_count" in panel:
            for own, prefix in ((part.rows, "rows_"), (part.curves, "")):
                _restore_checked(own, under(prefix, panel))
    _settle(belief)


def take_over_tiers(belief: Screened, stored: Arrays) -> None:
    """Give a new `Auto`'s belief what versions 1 and 2 saved. Those chose between a pooled line and lines apart."""
    state = {}
    for name in sorted(stored, key=lambda name: "apart_" in name):  # The lower tier's choice is the one that stays.
        state[name.replace("apart_", "").replace("plain_inner_", "plain_inner_inner_")] = stored[name]
    for name in [name for name in stored if name.endswith("apart_leaders")]:
        was_pooled = stored[name.replace("apart_", "")] == 1
        choice = name.removesuffix("apart_leaders")
        state[choice + "leaders"] = np.where(was_pooled, 0, stored[name])
        state[choice + "behind"] = np.where(was_pooled[:, None], 0.0, state[choice + "behind"])
    blank = belief.state()
    state = {name: blank[name] if _is_new(name) else state[name] for name in blank}
    belief.check_fit(state)
    belief.restore(state, belief.version)
    if belief.plain.settings.blocks:
        _settle(belief)


def _is_new(name: str) -> bool:
    """Whether an array came after the tiers, as those did that watch each arm."""
    of_watch = "plain_inner_" in name and "plain_inner_inner_" not in name
    return of_watch or name.endswith(SINCE_TIERS)


def _settle(belief: Part) -> None:
    """A refit moves a pooled line's variances only a little."""
    for _ in range(SETTLING_REFITS):
        belief.refit()


def _within(part: Part) -> Iterator[Part]:
    yield part
    for attribute in part.saved_parts:
        if isinstance(inner := getattr(part, attribute), Part):
            yield from _within(inner)


def _seat(choice: BestOf, leaders: np.ndarray) -> None:
    choice.leaders[:] = [choice.names.index(leader) for leader in leaders]
    choice.behind[:] = np.where(leaders[:, None] == np.array(choice.names), 0.0, choice.most_behind)


def _fill(line: Line, name: str, leaders: np.ndarray, panel: Arrays) -> None:
    """The line gets the sums of its forerunner: of the one that led, if it leads. With none, the plain line's."""
    runs, members = panel["rows"].shape
    heirs = list(PANEL.values())[:members]
    places = np.where(leaders == name, panel["leader"], heirs.index(name) if name in heirs else 0)
    for own, field in zip(line.sums, Sums._fields, strict=True):
        own[:] = panel[field][members * np.arange(runs) + places]
    line.progress[ROWS] = line.sums.counts.sum(axis=1)
    line.progress[ENDS_IN_ONE] = panel["intercept"]


def _describe(part: Described, panel: Arrays) -> None:
    """Rewards were clicks if their squares are what 0s and one other value would give."""
    part.rounds = int(panel["rounds"])
    members = panel["rows"].shape[1]
    sums = Sums(*(panel[field][::members] for field in Sums._fields))
    part.lengths[:] = sums.mean_squares.sum(axis=1)
    are_clicks = np.isclose(sums.squares.sum(axis=1), panel["greatest"].clip(0) * sums.moment[..., -1].sum(axis=1))
    part.description.click_values[:] = np.where(are_clicks & (panel["least"] >= 0), panel["greatest"].clip(0), -1.0)
    if "lookout_repeats" in panel:
        part.prints[:], part.description.repeats[:] = panel["lookout_prints"], panel["lookout_repeats"]


def _restore_checked(part: Any, stored: Arrays) -> None:
    """The first form of Auto-v2's curves lacks their credits, which stay 0."""
    state = {
        name: stored.get(name, blank) if "credit" in name else stored[name] for name, blank in part.state().items()
    }
    part.check_fit(state)
    part.restore(state, part.version)
