"""Open a saved agent or `Bandit`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from bandit_agents.agent.policy import Schedule
from bandit_agents.agent.saved_form import AGENT_FORMAT, BANDIT_FORMAT
from bandit_agents.policies.presets import restore
from bandit_common.files import Files, PathLike


def load(
    path: PathLike,
    *,
    policy: Callable[[Any], Any] | None = None,
    inflation: Schedule | None = None,
    optimism: Schedule | None = None,
    **schedules: Schedule,
) -> Any:
    """Open a saved agent or `Bandit`, which goes on where it was. With a seed, it makes the same draws too.

    Files hold no code. So import any `Policy` or `Belief` of your own first, and pass any function again.

    Args:
        path: a file that `save` wrote, in this release or an earlier one.
        policy: the function that `course_correct` guards, if the agent has one.
        inflation: its schedule, if it has one.
        optimism: likewise.
        **schedules: any other setting that is a function of the round, such as `alpha`.

    >>> import tempfile
    >>> from bandit_agents import Bandit
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     Bandit(["email", "sms"]).save(Path(folder, "bandit.npz"))
    ...     load(Path(folder, "bandit.npz")).arms
    ['email', 'sms']
    """
    functions = {"policy": policy, "inflation": inflation, "optimism": optimism, **schedules}
    files = Files()
    files.note(Path(path))
    header, arrays = AGENT_FORMAT.read(Path(path), or_else=BANDIT_FORMAT)
    if header["format"] == AGENT_FORMAT.name:
        return restore(header, arrays, functions, path)
    from bandit_agents.service.bandit import Bandit  # It brings pandas with it.

    bandit = Bandit.restored(header, arrays, functions, Path(path))
    bandit.remember(files)
    return bandit
