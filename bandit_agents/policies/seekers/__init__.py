"""Policies that seek the best action of a fixed set, whatever that costs in reward."""
