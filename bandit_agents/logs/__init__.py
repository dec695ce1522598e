"""Logs of past decisions, and what they show in hindsight.

A log passes through these steps, each of which is a folder:

- `hold` keeps the rounds, and saves them.
- `read` makes a log from a table.
- `model` works out what was randomised, and predicts the rewards.
- `value` says what an arm or another policy would have earned.
- `regret` bounds what the log lost.

`findings` gathers all of it for the report of an audit.
"""
