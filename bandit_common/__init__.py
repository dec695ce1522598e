"""Private plumbing that `bandit_envs` and `bandit_agents` share, so that neither has to import the other."""
