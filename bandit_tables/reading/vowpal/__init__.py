"""Vowpal Wabbit's logs of decisions: `--cb`, `--cb --eval` and `--cb_adf` text, and dsjson."""
