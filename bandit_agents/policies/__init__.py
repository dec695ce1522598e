"""Policies, one a file. A policy proposes an action from the estimate, and a guard may overrule it."""
