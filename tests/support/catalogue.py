"""A made-up shop, whose mean rewards are products of a user's features and an item's."""

import numpy as np
import pandas as pd


class Shop:
    def __init__(self, items=30, seed=0):
        self.rng = rng = np.random.default_rng(seed)
        self.users = pd.DataFrame({"age": rng.uniform(20, 70, 80), "city": rng.choice(["Oslo", "Lima", "Pune"], 80)})
        columns = {"price": rng.uniform(10, 90, items), "colour": rng.choice(["red", "blue", "green"], items)}
        self.items = pd.DataFrame(columns, pd.Index([f"coat {number:02}" for number in range(items)], name="coat"))

    def mean(self, user, item):
        return 3 + (user["age"] - 45) * (item["price"] - 50) / 400 + (item["colour"] == "red")

    def visits(self, count, offered=6):
        """A row each: the context, an offer, the item that was shown at random, its probability and its reward."""
        rows = self.users.sample(count, replace=True, random_state=self.rng).reset_index(drop=True)
        rows["offer"] = [self.rng.choice(self.items.index, offered, replace=False).tolist() for _ in range(count)]
        rows["coat"], rows["p"] = [offer[0] for offer in rows["offer"]], 1 / offered
        means = self.mean(rows, self.items.loc[rows["coat"]].reset_index(drop=True))
        return rows.assign(stars=means + self.rng.normal(0, 0.5, count))

    def means_on_offer(self, visits):
        items = self.items.to_dict("index")
        return np.array([[self.mean(row, items[name]) for name in row["offer"]] for row in visits.to_dict("records")])
