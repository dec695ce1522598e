"""Keep keys and passwords out of messages and files."""

import re
from collections.abc import Mapping
from typing import Any

HIDDEN = "***"
SECRET_NAME = (
    r"(?:(?:api|access|secret|private|auth)[-_]?key|token|secret|pass(?:word|wd|phrase)|pwd|credentials?"
    r"|authorization|signature)"
)
# Each pattern's first group is the part that stays.
PATTERNS = [
    re.compile(r"(://[^\s/:@]*:)\S*(?=@)"),  # scheme://user:password@host
    re.compile(r"(?i)(postgres[\w+]*:/[^\s/:@]*:)\S*(?=@)"),  # The same as a Path, which has dropped a slash
    re.compile(r"(://)[^\s/:@]+(?=@)"),  # scheme://token@host
    re.compile(r"((?<![^\s'\"=])[\w.+-]+:)(?![/\\])[^\s'\"]+(?=@[\w\[])"),  # user:password@host
    re.compile(rf"(?i)({SECRET_NAME}['\"]: ?['\"]|{SECRET_NAME}=['\"])[^'\"]*"),  # In a dict or a call
    re.compile(rf"(?i)((?:{SECRET_NAME}|[?&](?:key|sig|auth))=)[^\s&'\")]+"),  # In a query or an option
    re.compile(r"(?i)(password\s*=\s*)(?:'(?:\\.|[^'\\])*'|[^\s&'\")]+)"),  # Among libpq's keywords
]


def redacted(value: Any, name: object = "") -> Any:
    """`value` without its secrets, through any nesting. `name` is what it is called, which may mark it as one."""
    if isinstance(value, str | bytes) and re.search(rf"(?i){SECRET_NAME}$", str(name)):
        return HIDDEN
    if isinstance(value, str) and ("@" in value or "=" in value or ":" in value):
        for pattern in PATTERNS:
            value = pattern.sub(rf"\1{HIDDEN}", value)
        return value
    if isinstance(value, Mapping):
        return {key: redacted(item, key) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(redacted(item, name) for item in value)
    return value


def redacted_argument(argument: str) -> str:
    """One word of a command line, in which the value of `KEY=VALUE` may hold any character."""
    return redacted(re.sub(rf"(?is)^((?:--\w+=)?[\w-]*{SECRET_NAME}\s*=).*", rf"\1{HIDDEN}", argument))
