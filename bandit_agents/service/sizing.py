"""How many of `Auto`'s parts a `Bandit` of a given size can afford."""

from dataclasses import replace

from bandit_agents.agent.player import Player
from bandit_agents.agent.resizing import with_policy
from bandit_agents.policies.auto import Auto

# The most that the arms times the square of the features may be, which sets the memory; and times their cube, which
# sets the time of a refit. Within these, a saved model stays under 200 MB, and a refit takes a second or so.
LIMITS = {"all": (1e6, 1e8), "lines": (4e6, 3e9)}


def affordable_parts(arms: int, size: int) -> str:
    for parts, (most_squares, most_cubes) in LIMITS.items():
        if arms * size**2 <= most_squares and arms * size**3 <= most_cubes:
            return parts
    return "ridge"


def fit_to_grow(player: Player, arms: int, size: int) -> Player:
    """The player to give this many arms and features. An `Auto` that would outgrow its parts goes on with fewer."""
    policy, settings = player.policy, player.estimate.settings
    if not isinstance(policy, Auto) or player.belief_class:
        return player
    before, after = affordable_parts(settings.blocks or 1, settings.block_size), affordable_parts(arms, size)
    is_growing = arms * size > settings.dim
    if not is_growing or after == before or policy.parts != before:  # The last is a user's own choice.
        return player
    leaner = with_policy(player, replace(policy, parts=after))
    known = player.belief.state()
    state = leaner.belief.state()
    for name in state.keys() & known.keys():
        if not name.endswith(("leaders", "behind")):  # The members that are left compete afresh.
            state[name] = known[name]
    leaner.belief.restore(state, leaner.belief.version)
    return leaner
