"""Models that bend. Each is stacked on what came before it, with the weight that it has earned on unseen rewards."""
