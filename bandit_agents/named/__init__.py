"""`Bandit`, and its parts: named arms, named columns, and rewards in any units."""
