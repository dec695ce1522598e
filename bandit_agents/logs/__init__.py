"""Logs of past decisions, and what they show in hindsight.

`log` has the `Log` itself. Each step that follows is a folder:

- `read` makes a log from a table.
- `regret` bounds what the log lost. It and the `Log` are all that a simulation needs.
- `model` works out what was randomised, and predicts the rewards.
- `value` says what an arm or another policy would have earned.

`audit` tests the regret's interval against the last two, and `findings` gathers all of it for a report.
"""
