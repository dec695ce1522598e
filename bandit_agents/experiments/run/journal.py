"""Keep a language model's replies as they come, since they cost far more than a run does."""

import hashlib
import json
import uuid
from contextlib import suppress
from pathlib import Path

from bandit_agents.agent.agent import Agent
from bandit_agents.experiments.plan.experiment import Experiment
from bandit_agents.policies.prompted import Prompted, Reply, asked
from bandit_common.files import Format, file_stem

JOURNAL_FORMAT = Format("linbandit replies", 1)


class Journal:
    """It stands in for `reply`, and asks only what no file in its folder has the answer to.

    A file is JSON lines. The first is the format, and each other has one call's replies, by a key.
    """

    def __init__(self, reply: Reply, folder: Path, label: str, seeds: range) -> None:
        self.reply = reply
        self.label = label
        self.seeds = seeds
        self.calls = 0
        self.known: dict[str, str | None] = {}
        for path in folder.glob("*.jsonl"):
            for number, line in enumerate(path.read_bytes().splitlines()):
                with suppress(json.JSONDecodeError):  # A crash may cut the last line short.
                    entry = json.loads(line)
                    if number:
                        self.known |= entry
                    else:
                        JOURNAL_FORMAT.check(entry, path)
        self.path = folder / f"{uuid.uuid4().hex}.jsonl"  # No two tasks write to one file.

    def __call__(self, prompts: list[str]) -> list[str | None]:
        self.calls += 1
        keys = [self._key(seed, prompt) for seed, prompt in zip(self.seeds, prompts, strict=True)]
        if new := {key: prompt for key, prompt in zip(keys, prompts, strict=True) if key not in self.known}:
            replies = dict(zip(new, asked(self.reply, list(new.values())), strict=True))
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a") as file:
                if not file.tell():
                    print(json.dumps(JOURNAL_FORMAT.stamp({})), file=file)
                print(json.dumps(replies), file=file)
            self.known |= replies
        return [self.known[key] for key in keys]

    def _key(self, seed: int, prompt: str) -> str:
        return hashlib.sha256(json.dumps([self.label, seed, self.calls, prompt]).encode()).hexdigest()[:24]


def keep_replies(agent: Agent, experiment: Experiment, label: str, seeds: range) -> Agent:
    """The agent, with a journal if it asks a language model. A worker on another machine may lack the folder."""
    policy = agent.player.policy
    if isinstance(policy, Prompted) and experiment.out and experiment.out.is_dir():
        policy.reply = Journal(policy.reply, experiment.out / "replies" / file_stem(experiment.name), label, seeds)
    return agent
