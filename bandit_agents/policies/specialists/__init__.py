"""Agents that are each built for one broken assumption: outliers, sparsity, change, or a curve."""
