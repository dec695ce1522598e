"""A store that exists goes on with its own bandit. So it opens only with one that it has, or has come from."""

import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from sqlalchemy import Row

from bandit_agents.service.bandit import Bandit

Origin = dict[str, Any]  # What a bandit was when the store took it. A key that is absent is not known.


def origin_of(bandit: Bandit) -> Origin:
    return {
        "columns": sorted(bandit.features),
        "agent": type(bandit.player.policy).__name__,
        "forgetting": bandit.agent.settings.forgetting,
        "rewards": bandit.agent.rounds,
    }


def check_origin(given: Bandit, own: Bandit, origins: Iterable[Origin], arm_history: Sequence[Row], store: str) -> None:
    if set(given.arms) not in _editions(arm_history):
        raise ValueError(
            f"{store} has other arms than this bandit. To change them for all workers, call add_arm or remove_arm in "
            "`with Service(store).edit() as bandit`, or call Service(store).replace(bandit)"
        )
    known = [*origins, origin_of(own), origin_of(own) | {"rewards": 0}]
    differences = min((_differences(given, origin) for origin in known), key=len)
    if differences:
        raise ValueError(
            f"{store} goes on with its own bandit, and this one differs in its {' and '.join(differences)}. Open it as "
            "Service(store). To move it to this bandit, call replace"
        )


def _editions(arm_history: Sequence[Row]) -> Iterator[set[Any]]:
    """Each set of arms that the store has had."""
    arms: set[Any] = set()
    for change in arm_history:
        arms.difference_update(json.loads(change.removed))
        arms.update(json.loads(change.added))
        yield arms


def _differences(given: Bandit, origin: Origin) -> list[str]:
    own = origin_of(given)
    if not given.is_agent_named:
        del own["agent"]
    return [name for name in own if origin.get(name, own[name]) != own[name]]
