"""A column of free text, as the main components of its words' TF-IDF."""

import math
import re
import string
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, groupby, pairwise, repeat
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from bandit_common import checks

MOST_COMPONENTS = 64
MOST_WORDS = 4096
SAMPLE = 5000  # The rows that the words and the components are found on.
MOST_CHARACTERS = 10_000  # Of a cell. The rest is not read.
FEW_ROWS = 100  # From this many rows on, a word must be in two of them.
VARIANCE = 4.0  # Of all components together, so that a text counts as much as four columns of numbers.
CHUNK_ROWS = 2000
# Thai, Lao, Tibetan, Burmese, Khmer, Japanese and Chinese, which put no spaces between words.
UNSPACED = "\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"
UNSPACED_RUN = re.compile(f"[{UNSPACED}]+")
# Python's \w leaves out the vowel signs of Indian scripts, so a word is whatever lies between spaces and punctuation.
PUNCTUATION = chain(map(ord, string.punctuation), range(0xA1, 0xC0), range(0x2010, 0x2060), range(0x3001, 0x3040))
AS_SPACES = dict.fromkeys([*PUNCTUATION, *map(ord, "،؟।")], " ")
END = "\0"  # The word that ends a cell.
END_PLACE, UNKNOWN_PLACE = -1, -2


def words_in(text: str) -> list[str]:
    """In a script with no spaces, each character and each pair of them stands for a word."""
    if not text.isascii():
        text = UNSPACED_RUN.sub(_characters_and_pairs, unicodedata.normalize("NFKC", text))
    return text.casefold().translate(AS_SPACES).split()


def _characters_and_pairs(run: re.Match[str]) -> str:
    return " ".join(["", *run[0], *map("".join, pairwise(run[0])), ""])


def _all_words(cells: Sequence[str]) -> list[str]:
    """The words of each cell, and then `END`. One long text is split far faster than many short ones."""
    return words_in("".join([f"{cell[:MOST_CHARACTERS].replace(END, ' ')} {END} " for cell in cells]))


@dataclass(frozen=True, eq=False)
class Text:
    """A word that the sample lacked is not read. A text with no known word counts as average."""

    name: str
    words: tuple[str, ...]
    rarities: np.ndarray  # Each word's inverse document frequency.
    axes: np.ndarray  # (words, components)
    centres: np.ndarray  # (components,)

    @classmethod
    def fitted(cls, name: str, cells: Sequence[str], rows: np.ndarray) -> Self:
        """`cells` all differ, and `rows` has each row's place among them."""
        from sklearn.feature_extraction.text import TfidfVectorizer

        chosen = [cells[place] for place in np.random.default_rng(0).permutation(rows)[:SAMPLE].tolist()]
        sample = [list(words) for is_end, words in groupby(_all_words(chosen), END.__eq__) if not is_end]
        least_rows = 2 if len(sample) >= FEW_ROWS else 1
        kept = _commonest(sample, least_rows)
        vectorizer = TfidfVectorizer(analyzer=list, binary=True, min_df=least_rows, vocabulary=kept)
        try:
            weights = vectorizer.fit_transform(sample)
        except ValueError:
            raise ValueError(f"no word recurs in the text column {checks.brief(name)}. Leave it out of text") from None
        axes = _principal_axes(weights)
        if not axes.size:
            raise ValueError(f"every row has the same words in {checks.brief(name)}. Leave it out of text")
        words = tuple(vectorizer.get_feature_names_out().tolist())
        return cls(name, words, vectorizer.idf_, axes, (weights @ axes).mean(axis=0))

    @classmethod
    def restored(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        words = tuple(header["words"])
        rarities = checks.finite("rarities", arrays["rarities"], (len(words),))
        centres = checks.finite("centres", arrays["centres"])
        return cls(
            header["name"], words, rarities, checks.finite("axes", arrays["axes"], (len(words), len(centres))), centres
        )

    def stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        arrays = {"rarities": self.rarities, "axes": self.axes, "centres": self.centres}
        return {"name": self.name, "words": self.words}, arrays

    @property
    def labels(self) -> list[str]:
        """Each component is named for the word that weighs most in it."""
        heaviest = self.axes.argmax(axis=0).tolist()
        return [f"{self.name}[{number}: {self.words[word]}]" for number, word in enumerate(heaviest)]

    def encode(self, cells: Sequence[str]) -> np.ndarray:
        """The centred components, with a row a cell. A saved bandit does this without scikit-learn."""
        encoded = np.empty((len(cells), len(self.centres)))
        for start in range(0, len(cells), CHUNK_ROWS):
            encoded[start : start + CHUNK_ROWS] = self._encode_chunk(cells[start : start + CHUNK_ROWS])
        return encoded

    def _encode_chunk(self, cells: Sequence[str]) -> np.ndarray:
        from scipy.sparse import csr_array

        places = np.fromiter(map(self._places.get, _all_words(cells), repeat(UNKNOWN_PLACE)), np.int64)
        is_known = places >= 0
        starts = np.append(0, is_known.cumsum()[places == END_PLACE])
        weights = csr_array((np.ones(starts[-1]), places[is_known], starts), (len(cells), len(self.words)))
        weights.sum_duplicates()
        weights.data = self.rarities[weights.indices]  # A word counts once, however often a cell has it.
        lengths = np.sqrt(weights @ self.rarities)
        components = weights @ self.axes
        components /= np.maximum(lengths, 1.0)[:, None]  # No rarity is under 1.
        components -= self.centres
        components[lengths == 0] = 0.0
        return components

    @cached_property
    def _places(self) -> dict[str, int]:
        return {word: place for place, word in enumerate(self.words)} | {END: END_PLACE}


def _commonest(sample: list[list[str]], least_rows: int) -> list[str] | None:
    """The words to keep, if there are too many. Ties go by the alphabet. In scikit-learn they go by the processor."""
    rows = Counter(word for words in sample for word in set(words))
    words = sorted((word for word in rows if rows[word] >= least_rows), key=lambda word: (-rows[word], word))
    return sorted(words[:MOST_WORDS]) if len(words) > MOST_WORDS else None


def _principal_axes(weights: Any) -> np.ndarray:
    """With a column a component, scaled so that the components' variances add up to `VARIANCE`."""
    from sklearn.utils.extmath import randomized_svd

    with threadpool_limits(1):  # A sum that is split among threads rounds differently.
        axes = randomized_svd(weights.T @ weights, min(MOST_COMPONENTS, *weights.shape), n_iter=2, random_state=0)[2].T
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])  # The heaviest word counts for it.
    variances = (weights @ axes).var(axis=0)
    is_kept = variances > 1e-9
    return np.ascontiguousarray(axes[:, is_kept]) * math.sqrt(VARIANCE / (variances[is_kept].sum() or 1.0))
