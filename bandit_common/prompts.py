"""A round and its past, in words; and the action that a reply names."""

import bisect
import math
import re
import string
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bandit_common import checks

TEMPLATE = """\
You choose one action a round{% if horizon %}, for {{ horizon }} rounds{% endif %}. \
Each pays a random reward, whose mean you do not know. Earn as much as you can in all.
{% for past in rounds %}
Round {{ past.number }}: {% if past.context %}given {{ past.context }}, {% endif %}\
you chose {{ past.action }}, and earned {{ past.reward }}.
{% endfor %}
This is round {{ round }}.{% if context %} You are given {{ context }}.{% endif %} You may choose\
{% if summarised and rounds %}, with a summary of the first {{ summarised }} rounds{% endif %}:
{% for action in actions %}
- {{ action.name }}{% if action.features %}, with the features {{ action.features }}{% endif %}\
{% if action.times %}: chosen {{ action.times }} times, mean reward {{ action.mean }}\
{% elif summarised and not action.features %}: never chosen{% endif %}\
{% if action.prediction %}; a linear fit predicts {{ action.prediction }}{% endif %}

{% endfor %}
Reply with the name of one action, between <answer> and </answer>."""
VARIABLES = ("actions", "context", "horizon", "round", "rounds", "summarised")
COLOURS = ("blue", "green", "red", "yellow", "purple", "orange", "pink", "brown", "white", "black", "gold", "silver")
USUAL_LIMIT = 16_000  # Characters, or about 5,000 tokens. It is doubled from a round's own, where that is more.
WIDEST = -1.23456789e-100  # No number takes more characters.
ANSWER = re.compile(r"<answer>((?:(?!<answer>).)*?)</answer>", re.IGNORECASE | re.DOTALL)


class Legend(NamedTuple):
    """How to read a table's column back from its entries in a context: times `factor`, plus `offsets`."""

    name: str
    categories: Sequence[str]  # With one entry, that is an index into them. Otherwise each has a flag.
    offsets: Sequence[float]
    factor: float

    def cell(self, entries: np.ndarray) -> str:
        values = entries * self.factor + self.offsets
        if not self.categories:
            return f"{0 if abs(values[0]) < 1e-9 * self.factor else values[0]:.7g}"
        if not np.allclose(values, values.round()):
            return "unknown"
        return self.categories[round(values[0]) if len(values) == 1 else values.argmax()]


class Past(NamedTuple):
    """One run's rounds so far, the oldest first."""

    arms: np.ndarray  # It is not read unless the arms share a context.
    features: np.ndarray  # Of the action that was played, or the context.
    rewards: np.ndarray


class Prompter:
    """It writes the prompts of one problem, and keeps nothing of a run.

    Args:
        names: in the order in which actions are listed.
        size: the length of an action's features; or with `shares_context`, of the context.
        columns: what the context stands for, if it is a row of a table.
    """

    def __init__(
        self,
        names: Sequence[str],
        size: int,
        shares_context: bool,
        columns: Iterable[Sequence[Any]],
        horizon: int | None,
        history: str,
        template: str | None,
        limit: int | None,
    ) -> None:
        self.names = names
        self.shares_context = shares_context
        self.columns = [Legend(*column) for column in columns]
        self.horizon = horizon
        self.is_raw = checks.one_of("history", history, ("summary", "raw")) == "raw"
        self.template = TEMPLATE if template is None else template
        self.probe = np.random.default_rng(0).random(size)  # Two actions are one if they are alike along it.
        needed = len(self._widest_round(size))
        self.limit = max(USUAL_LIMIT, 2 * needed) if limit is None else checks.integer("limit", limit)
        if needed > self.limit:
            raise ValueError(f"limit is {self.limit:,} characters, and one round with its summary may take {needed:,}")

    def write(self, features: np.ndarray, allowed: np.ndarray, order: np.ndarray, past: Past) -> str:
        """`features` and `allowed` have a row for each action, and `order` has the action behind each name."""
        features, allowed, count = features[order], allowed[order], len(past.rewards)
        if self.shares_context:
            is_played = past.arms[:, None] == order
        else:
            is_played = (past.features * self.probe).sum(axis=1)[:, None] == (features * self.probe).sum(axis=1)

        @cache
        def told(number: int) -> dict[str, object]:
            action = f"the features {_vector(past.features[number])}"
            if is_played[number].any():
                action = self.names[is_played[number].argmax()]
            context, reward = self._context(past.features[number]), _number(past.rewards[number])
            return {"number": number + 1, "context": context, "action": action, "reward": reward}

        def prompt(summarised: int) -> str:
            oldest = Past(*(part[:summarised] for part in past))
            places = np.flatnonzero(allowed).tolist()
            actions = [self._action(place, features[place], oldest, is_played[:summarised, place]) for place in places]
            if summarised and (not self.shares_context or self._context(features[0])):
                for action, prediction in zip(actions, self._predictions(features, oldest, order)[places], strict=True):
                    action["prediction"] = _number(prediction)
            rounds = list(map(told, range(summarised, count)))
            return self._filled(actions, self._context(features[0]), count + 1, rounds, summarised)

        first = max(count - self.limit // 10, 0) if self.is_raw else count  # No round is told in fewer characters.
        if len(text := prompt(first)) > self.limit:
            text = prompt(bisect.bisect(range(count), False, first, key=lambda at: len(prompt(at)) <= self.limit))
        return text[-self.limit :]

    def named_in(self, reply: object, allowed: np.ndarray, order: np.ndarray) -> int | None:
        """The allowed action that the reply's last answer names, or with no answer, the only one that it names."""
        if not isinstance(reply, str | None):
            raise ValueError(f"a reply must be text, got {checks.brief(reply)}")
        answer = ([reply or "", *ANSWER.findall(reply or "")])[-1].casefold()
        places = {name.casefold(): place for place, name in enumerate(self.names)}
        longest_first = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
        found = set(re.findall(rf"(?<!\w)(?<!\d\.)(?:{longest_first})(?!\w|\.\d)", answer))
        action = int(order[places[found.pop()]]) if len(found) == 1 else None
        return action if action is not None and allowed[action] else None

    def letters(self) -> str:
        """All that a prompt may hold."""
        of_columns = (text for column in self.columns for text in (column.name, *column.categories))
        return "".join(sorted(set(string.printable).union(self.template, *self.names, *of_columns)))

    def _action(self, place: int, features: np.ndarray, past: Past, is_played: np.ndarray) -> dict[str, object]:
        return {
            "name": self.names[place],
            "features": "" if self.shares_context else _vector(features),
            "times": int(is_played.sum()),
            "mean": _number(past.rewards[is_played].mean()) if is_played.any() else "",
            "prediction": "",
        }

    def _predictions(self, features: np.ndarray, past: Past, order: np.ndarray) -> np.ndarray:
        """By a ridge with λ = 1. Counts and means alone would lose what the features have taught."""

        def weights(rows: np.ndarray | slice) -> np.ndarray:
            played = past.features[rows]
            return np.linalg.solve(played.T @ played + np.eye(played.shape[1]), played.T @ past.rewards[rows])

        if self.shares_context:
            return np.array([weights(past.arms == arm) for arm in order]) @ features[0]
        return features @ weights(slice(None))

    def _context(self, context: np.ndarray) -> str:
        if not self.shares_context or context.tolist() == [1.0]:
            return ""
        if not self.columns:
            return f"the context {_vector(context)}"
        entries = np.split(context, np.cumsum([len(column.offsets) for column in self.columns]))
        cells = zip(self.columns, entries[:-1], strict=True)
        return ", ".join(f"{column.name} = {column.cell(own)}" for column, own in cells if column.factor)

    def _widest_round(self, size: int) -> str:
        number, count = _number(WIDEST), self.horizon or 10**9
        vector = _vector(np.full(size, WIDEST))
        is_plain = self.shares_context and size == 1
        known = {"features": "" if self.shares_context else vector, "times": count, "mean": number}
        actions = [{"name": name, "prediction": "" if is_plain else number, **known} for name in self.names]
        cells = [f"{column.name} = {max([f'{WIDEST:.7g}', *column.categories], key=len)}" for column in self.columns]
        context = (", ".join(cells) or f"the context {vector}") if self.shares_context else ""
        return self._filled(actions, context, count, [], count)

    def _filled(self, actions: object, context: str, round_: int, rounds: object, summarised: int) -> str:
        values = actions, context, self.horizon, round_, rounds, summarised
        return _compiled(self.template).render(dict(zip(VARIABLES, values, strict=True)))


def usual_names(count: int) -> Sequence[str]:
    """They mean nothing, so each run deals them to the actions anew."""
    return COLOURS[:count] if count <= len(COLOURS) else [f"option{number + 1}" for number in range(count)]


def checked_names(names: object, count: int) -> tuple[str, ...]:
    found = tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else ()
    if len(found) != count or not all(isinstance(name, str) and name.strip() for name in found):
        raise ValueError(f"names must have some text for each of the {count:,} actions, got {checks.brief(names)}")
    found = tuple(name.strip() for name in found)
    if len({name.casefold() for name in found}) < count:
        raise ValueError(f"names must differ in more than their case, got {checks.brief(names)}")
    return found


@cache
def _compiled(template: str) -> Any:
    import jinja2.meta

    jinja = jinja2.Environment(trim_blocks=True, undefined=jinja2.StrictUndefined)
    try:
        used = jinja2.meta.find_undeclared_variables(jinja.parse(template))
    except jinja2.TemplateSyntaxError as error:
        raise ValueError(f"the template is not valid Jinja, in line {error.lineno}: {error}") from None
    checks.known_keys("template variable", used, VARIABLES)
    if "actions" not in used:
        raise ValueError("the template must list the actions, as in {% for action in actions %}{{ action.name }}")
    return jinja.from_string(template)


def _number(value: float) -> str:
    return f"{value:.0f}" if 1000 <= math.fabs(value) < 1e9 else f"{value + 0.0:.3g}"


def _vector(values: np.ndarray) -> str:
    return f"({', '.join(map(_number, values.tolist()))})"
