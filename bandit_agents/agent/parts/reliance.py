"""What a self-tuning agent says of itself."""

from typing import Any, NamedTuple

import numpy as np

LEADERS = {
    "plain": "weighs all rewards alike",
    "pooled": "takes the arms to be alike",
    "apart": "weighs all rewards alike, and keeps the arms apart",
    "robust": "gives less weight to surprising rewards",
    "sparse": "leaves out features that do not seem to matter",
    "forgetful": "forgets old rewards",
    "restarted": "has started afresh",
    "level": "has a level that all arms share, which may follow good and bad days",
}


class Reliance(NamedTuple):
    """What an agent relies on now. Each field is one value, or an array with one a run. Print it for plain words."""

    noise_std: Any  # σ, in the rewards' units.
    reg: Any  # The leader's λ.
    leader: Any  # The name of the line that it uses.
    restarts: Any  # How often it has found that the world changed.
    line: Any  # These three are the shares of a predicted mean.
    kernel: Any
    forest: Any

    def __repr__(self) -> str:
        if np.ndim(self.leader):
            return "\n".join(f"Run {run}: {Reliance(*own)}" for run, own in enumerate(zip(*self, strict=True)))
        shares = {"a line": self.line, "a kernel": self.kernel, "a forest": self.forest}
        used = [f"{name} ({share:.0%})" for name, share in shares.items() if share >= 0.005]
        models = f"{used[0].partition(' (')[0]} alone" if len(used) == 1 else f"{', '.join(used[:-1])} and {used[-1]}"
        changes = {0: "no change", 1: "one change"}.get(self.restarts, f"{self.restarts} changes")
        habit = LEADERS.get(self.leader, f"is called {self.leader!r}")
        return (
            f"It relies on {models}. The line {habit}, and misses a reward by about "
            f"{self.noise_std:.3g}. It has found {changes} in the world."
        )
