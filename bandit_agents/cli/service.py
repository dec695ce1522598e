"""The commands for a `Service`."""

import time
import warnings
from pathlib import Path
from typing import Annotated

import typer

from bandit_agents.cli.options import cells_of
from bandit_agents.cli.terminal import complain, print_table, say
from bandit_agents.policies.presets import preset_name
from bandit_agents.service.store.address import is_postgresql
from bandit_common import checks
from bandit_tables import DataWarning

Store = Annotated[str, typer.Argument(help="A service's SQLite file, or its address in PostgreSQL.")]
SQLITE_HEADER = b"SQLite format 3\0"
MEANINGS = {
    "decisions": "In the store",
    "waiting": "Still open for a reward",
    "due": "Past their wait, and not yet learnt",
    "learnt": "Learnt",
    "left_out": "Left out, for want of a reward, or of its arm",
    "rewarded": "With a reward",
    "late_rewards": "Rewards that came after their decisions' wait",
    "unknown_rewards": "Rewards whose id no decision had",
    "pruned": "Learnt or left out, and then deleted",
}


def is_store(name: str) -> bool:
    if is_postgresql(name) or "://" in name:
        return is_postgresql(name) or name.startswith("sqlite")
    try:
        with Path(name).expanduser().open("rb") as file:
            return file.read(len(SQLITE_HEADER)) == SQLITE_HEADER
    except OSError:
        return False


def learn(
    store: Store,
    every: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Go on, with this pause, until stopped.")
    ] = None,
) -> None:
    """Learn a service's decisions whose wait has ended."""
    from bandit_agents.service.store.service import Service

    pause = None if every is None else checks.number("--every", every, high=86400 * 365, strict=True)
    warnings.simplefilter("default", DataWarning)  # Here no summary carries it.
    service = Service(store)
    if pause is None:
        say(f"Learnt {service.learn():,} decisions.")
        return
    while True:
        try:
            learnt = service.learn()
            say(f"Learnt {learnt:,} decisions." if learnt else "")
        except OSError as error:  # The database may be back by the next time.
            complain("Error", str(error))
        time.sleep(pause)


def status(store: Store) -> None:
    """Count a service's decisions, and the rewards that were late or unknown."""
    from bandit_agents.service.store.service import Service

    service = Service(store)
    say(", ".join(f"{name}={value}" for name, value in service.settings.items()))
    print_table(["", "Count", ""], ([name, f"{count:,}", MEANINGS[name]] for name, count in service.status().items()))


def replace(
    store: Store,
    bandit: Annotated[Path, typer.Argument(help="A file that Bandit.save wrote.")],
    relearn: Annotated[bool, typer.Option("--relearn", help="First teach it the stored decisions.")] = False,
) -> None:
    """Move all of a service's workers to another bandit."""
    from bandit_agents.loading import load
    from bandit_agents.service.store.service import Service

    warnings.simplefilter("default", DataWarning)
    replaced = Service(store).replace(load(bandit), relearn=relearn)
    say("The model is replaced. It will learn the decisions that still wait.")
    if relearn:
        say(
            f"It has relearnt {replaced.relearnt:,} decisions. It could not learn {replaced.pruned:,} that had been "
            f"pruned, and {replaced.without_arm:,} whose arm it lacks."
        )


def erase(
    store: Store,
    ids: Annotated[list[str] | None, typer.Argument(help="The decisions' ids.", show_default=False)] = None,
    ids_from: Annotated[Path | None, typer.Option(metavar="FILE", help="A text file with an id on each line.")] = None,
) -> None:
    """Delete some of a service's decisions, with their contexts."""
    from bandit_agents.service.store.service import Service
    from bandit_tables.reading.decoding import decode

    lines = [] if ids_from is None else decode(ids_from.read_bytes())[0].splitlines()
    wanted = [*(ids or []), *filter(None, map(str.strip, lines))]
    if not wanted:
        raise ValueError("name the ids to erase, or a file of them with --ids-from")
    erased = Service(store).erase(wanted)
    say(f"Erased {erased.decisions:,} decisions.")
    if erased.still_in_model:
        say(f"{erased.still_in_model:,} of them stay in the model's sums until `replace --relearn`.")
    if erased.not_found:
        raise ValueError(
            f"{erased.not_found:,} of the ids are not in the store. They may be mistyped, or erased already. "
            "If their decisions were pruned, the model may hold them"
        )


def compile_kernels(
    agents: Annotated[str, typer.Option(metavar="A,B", help="The agents that will serve.")] = "Auto",
) -> None:
    """Compile ahead, as when building an image, so that no request waits for it."""
    from bandit_agents.agent.kernels.compiler import unstored
    from bandit_agents.service.compiling import compile_for

    for agent in [preset_name(name) for name in cells_of(agents)]:
        started = time.perf_counter()
        compile_for(agent)
        say(f"{agent} is ready, after {time.perf_counter() - started:.1f} s.")
    if unstored:
        raise OSError("the machine code could not be stored. Set NUMBA_CACHE_DIR to a folder that can be written")
