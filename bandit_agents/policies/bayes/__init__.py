"""Policies that play on the posterior of a prior, which the problem may declare."""
