"""What a release offers, in a form that can be stored and compared with a later one."""

import inspect
import re
from importlib import import_module

import gymnasium as gym
import numpy as np
import typer

import bandit_agents
from bandit_agents.cli import app
from support.loops import SMALL, rounds
from support.tables import patients

# Users had to import these from their modules.
DEEP_NAMES = [
    "bandit_agents.agent:Agent",
    "bandit_agents.agent:Decision",
    "bandit_agents.experiments:Results",
    "bandit_agents.experiments.cli:main",
    "bandit_agents.poful:Random",
    "bandit_agents.settings:Settings",
    "bandit_envs.data.dataset:DataWarning",
    "bandit_envs.data.openml_source:DownloadError",
]
PROBLEMS = {
    **{name: (name, arguments) for name, arguments in SMALL.items()},
    "contexts": ("BlockContextual", {"observation": "context", "unit_context": True}),
    "wine": ("Classification", {"data": "wine"}),
    "table": ("Classification", {"data": patients().mask(np.eye(60, 5, dtype=bool))}),
}
RELEASED_INFO = ("regret", "expected_reward", "optimal_reward")
NAMES = ["OFUL", "LinTS", "TS-Freq", "Greedy", "TS-MR", "Greedy-MR", "TS-MR+", "Greedy-MR+", "POFUL", "Random"]
AGENTS = {
    **{name: (name, {}) for name in NAMES},
    "posterior": ("TS-MR", {"inflation": "posterior", "mu": 4}),
    "scheduled": ("POFUL", {"inflation": lambda t: 1 / t, "optimism": lambda t: t**-0.5, "horizon": None}),
    "uncertified": ("LinTS", {"certificate": False}),
    "guarded": (None, {"mu": 1.5}),
}


def find(path):
    module, _, name = path.partition(":")
    return getattr(import_module(module), name)


def parameters(function):
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[one.name, one.kind.name, default_of(one)] for one in listed]


def default_of(parameter):
    """A function's text has its place in memory, which differs from run to run."""
    return "required" if parameter.default is parameter.empty else re.sub(r" at 0x\w+", "", repr(parameter.default))


def signatures():
    """The parameters of every public function, class and member."""
    specs = [spec for env_id, spec in gym.registry.items() if env_id.startswith("LinearBandit-")]
    found = {}
    for path in [*(f"bandit_agents:{name}" for name in bandit_agents.__all__), *DEEP_NAMES]:
        thing = find(path)
        if not path.endswith(":Agent"):  # It is a base class, which only its subclasses construct.
            found[path] = parameters(thing)
        for name in dir(thing) if inspect.isclass(thing) and not issubclass(thing, Exception) else ():
            if not name.startswith("_"):
                found[f"{path}.{name}"] = parameters(getattr(thing, name))
    return found | {
        path: parameters(find(path)) for spec in specs for path in (spec.entry_point, spec.vector_entry_point)
    }


def ids():
    specs = [spec for env_id, spec in gym.registry.items() if env_id.startswith("LinearBandit-")]
    return {spec.id: [spec.entry_point, spec.vector_entry_point, spec.max_episode_steps] for spec in specs}


def flags():
    commands = typer.main.get_command(app).commands
    return {f"{name} {one.opts[0]}": repr(one.default) for name in commands for one in commands[name].params}


def environment(problem, num_envs=None):
    name, arguments = PROBLEMS[problem]
    env_id = f"LinearBandit-{name}-v0"
    return gym.make(env_id, **arguments) if num_envs is None else gym.make_vec(env_id, num_envs, **arguments)


def agent_for(label, env):
    name, settings = AGENTS[label]
    if name:
        return bandit_agents.make(name, env, seed=3, **settings)
    stubborn = np.ones(env.action_space.shape, env.action_space.dtype)
    return bandit_agents.course_correct(lambda obs: stubborn, env, **settings)


def trajectory(problem, label):
    """A row a round: the action, the reward, the regret, the bound so far, and the reasons for the decision."""
    env = environment(problem)
    agent = agent_for(label, env)
    if problem == "Sphere":  # While V has a repeated eigenvalue, rounding decides which of its directions OFUL plays.
        rows = np.random.default_rng(0).normal(size=(6, 5))
        agent.fit(rows[:, :4], rows[:, 4])
    return np.array(
        [
            [*np.ravel(action), reward, info["regret"], agent.regret_bound, *agent.decision]
            for _, action, reward, info in rounds(env, agent, 25, seed=1)
        ]
    )


def stream(problem):
    """An environment's draws, far enough for every buffer to be refilled, and on into an unseeded episode."""
    env, rows = environment(problem), []
    action = np.ones(env.action_space.shape, env.action_space.dtype)
    for seed, steps in ((1, 700), (None, 20)):
        env.reset(seed=seed)
        for _ in range(steps):
            obs, reward, _, _, info = env.step(action)
            rows.append([obs.ravel() @ np.cos(np.arange(obs.size)), reward, *(info[key] for key in RELEASED_INFO)])
    return np.array(rows)[::7]
