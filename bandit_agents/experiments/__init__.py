"""Compare agents over many paired runs: plan → run → results."""
