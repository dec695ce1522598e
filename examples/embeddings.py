"""Items that are known by their titles' embeddings. It needs `pip install sentence-transformers`, which gets a model.

`text=["title"]` downloads nothing, but it knows only the catalogue's own words. A sentence model also knows that an
overcoat is like a coat.
"""

import numpy as np
import pandas as pd
from sentence_transformers import SentenceTransformer

import bandit_agents as ba

WARM = ["wool coat", "knitted scarf", "snow boots", "fleece gloves", "thermal vest", "ski jacket"]
LIGHT = ["beach sandals", "linen shorts", "straw sun hat", "swimming trunks", "cotton sundress", "bikini"]

model = SentenceTransformer("sentence-transformers/all-MiniLM-L6-v2")
titles = [f"{colour} {thing}" for thing in WARM + LIGHT for colour in ("red", "blue", "grey")]
items = pd.DataFrame({"embedding": list(model.encode(titles))}, index=titles)
bandit = ba.Bandit(items.index, contexts={"season": ["winter", "summer"]}, arm_features=items, seed=0)

rng = np.random.default_rng(0)
for season in rng.choice(["winter", "summer"], 1000):
    title = bandit.choose({"season": season}, allowed=rng.choice(titles, 3, replace=False)).arm
    is_right = (title.partition(" ")[2] in WARM) == (season == "winter")  # The world, which the bandit does not know.
    bandit.learn({"season": season}, title, rng.random() < (0.7 if is_right else 0.1))

new_titles = ["padded overcoat", "swimsuit"]  # The catalogue has none of these words.
for title in new_titles:
    bandit.add_arm(title, features={"embedding": model.encode(title)})
print(bandit.predict(pd.DataFrame({"season": ["winter", "summer"]}, ["winter", "summer"]))[new_titles].round(2))
