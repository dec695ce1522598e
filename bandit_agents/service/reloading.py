"""Notice a service that loads one seeded state for every request, and so always makes the same draw."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import count
from typing import Any

from bandit_agents.agent.player import Player
from bandit_common.warning import warn_outside
from bandit_tables import DataWarning

AGAIN_AND_AGAIN = 5


def note_seeded_load(source: object, arms: list[Any], player: Player) -> None:
    if not player.policy.normals(player.sets):  # It makes no draws.
        return
    pending, generators = player.normals.state()
    stream = repr((arms[:9], len(pending), generators))
    if next(_loads(str(source), stream)) == AGAIN_AND_AGAIN:
        warn_outside(
            f"the same seeded Bandit has been loaded {AGAIN_AND_AGAIN} times from {source}. Each copy makes the same "
            "draws, so it does not explore, and its probabilities are false. For real traffic, leave out the seed, or "
            "call reseed() once and save it again",
            DataWarning,
        )


@lru_cache(maxsize=256)
def _loads(source: str, stream: str) -> Iterator[int]:
    return count(1)
