"""The header of a log from an earlier release, in today's form. Those kept some facts only in their summary's words."""

import re
from typing import Any

# Before format 4 a doubt was only words, and these show its check.
CHECK_SIGNS = {"unit=": "unit", "trials=": "totals", "count=": "totals", "split changed": "split", "": "missing"}


def upgraded(header: dict[str, Any]) -> dict[str, Any]:
    """The header of today's format that says the same."""
    header = header if "design" in header else _with_design(header)
    texts = header["design"].get("cautions", ())
    doubts = [(next(check for sign, check in CHECK_SIGNS.items() if sign in text), text) for text in texts]
    return header | {"design": {"doubts": doubts, "sign": 1} | header["design"]}


def _with_design(header: dict[str, Any]) -> dict[str, Any]:
    summary = str(header["summary"])
    design = {"is_observed": "Took the arms' shares of the rows" in summary}
    from_version_2 = {"takes_names": False, "cells": None, "estimated": estimated_in(summary)}
    return from_version_2 | header | {"design": design, "origin": _origin(header) if summary else None}


def estimated_in(summary: str) -> list[str]:
    """Which of R and S the summary of a version 1 log says were taken from the rewards."""
    signs = {"noise_std": r"Assumed R = \S+ (?!which holds)", "theta_bound": "Assumed S = "}
    return [name for name, sign in signs.items() if re.search(sign, summary)]


def _origin(header: dict[str, Any]) -> dict[str, Any]:
    """They do not say whether the user named their features, so those adjust no value unless the format vouches."""
    features = header["features"]
    all_labels = header["interface"].get("labels")
    labels = all_labels[1] if all_labels else []
    return {
        "reward": "reward",
        "sources": [*(_source_of(label, features) for label in labels), ""],
        "are_features_known": not features or "Read as Vowpal Wabbit's" in header["summary"],
    }


def _source_of(label: str, features: list[str]) -> str:
    """The column behind a label such as "age", "city=Oslo" or "taste[3]"."""
    matches = [name for name in features if label == name or label.startswith((f"{name}=", f"{name}["))]
    return max(matches, key=len, default=label)
