"""The environment ids."""

import gymnasium as gym

# Name in the id: the module, and the horizon.
PROBLEMS = {
    "Arms": ("arms", 100),
    "Traffic": ("traffic", 10_000),
    "Sphere": ("sphere", 2500),
    "RandomActions": ("random_actions", 2500),
    "BlockContextual": ("block_contextual", 2500),
    "PriorMismatch": ("prior_mismatch", 500),
    "FixedActions": ("fixed_actions", 2500),
    "EndOfOptimism": ("end_of_optimism", 10_000),
    "Soare": ("soare", 10_000),
    "Clicks": ("clicks", 2500),
    "Wheel": ("wheel", 2500),
    "Classification": ("classification", 2000),
    "Ratings": ("ratings", 2000),
    "OpenML": ("openml_datasets", 2000),
    "Cardiotocography": ("openml_datasets", 2000),
    "JapaneseVowels": ("openml_datasets", 2000),
    "Segment": ("openml_datasets", 2300),
}


def register_all() -> None:
    for name, (module, horizon) in PROBLEMS.items():
        gym.register(
            f"LinearBandit-{name}-v0",
            entry_point=f"bandit_envs.{module}:{name}Env",
            vector_entry_point=f"bandit_envs.{module}:{name}VectorEnv",
            max_episode_steps=horizon,
        )
