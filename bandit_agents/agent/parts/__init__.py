"""Beliefs that compose. A `Line` learns its own λ and noise, and each other part wraps a belief to add one thing."""
