"""What the name of a store stands for. No message from here quotes it, since it may hold a password."""

import os
import re
from pathlib import Path
from urllib.parse import quote, unquote

from bandit_common.redaction import redacted

STORES = "a file for SQLite, a URL such as postgresql://user:password@host/database, or libpq's host=… dbname=…"
UNREADABLE = (
    "the store's address cannot be read. In a URL, options follow a ? and are joined by &, and a password has %40 for "
    "@ and %2F for /. Among keywords, a value that has spaces stands in 'quotes'"
)
URL_SCHEME = re.compile(r"postgres(?:ql)?(?:\+\w+)?://")
KEYWORD = re.compile(r"(?:^|\s)(?:host|hostaddr|port|dbname|user|password|service)\s*=")
USER_AND_PASSWORD = re.compile(r"([^:/@\[]*):([^@]*)@")
MAY_HOLD_EQUALS = ("password", "sslpassword", "options")


def is_postgresql(store: object) -> bool:
    """A name such as user=7/decisions.db is a path, if it starts with something that is on the disk."""
    if not isinstance(store, str):
        return False
    has_keywords = KEYWORD.search(store) and re.match(r"\s*\w+\s*=", store)
    return bool(URL_SCHEME.match(store) or (has_keywords and not os.path.exists(store.partition("/")[0])))  # noqa: PTH110


def path_of(store: object) -> Path:
    """The file of an SQLite store."""
    if not isinstance(store, str | os.PathLike):
        raise ValueError(f"the store must be {STORES}, got a {type(store).__name__}")
    text = os.fspath(store)
    scheme, is_url, rest = text.partition("://")
    path = rest.removeprefix("/") if is_url else text
    # An address that has lost its scheme, or its slashes in a Path, must not become the name of a file.
    is_address = (is_url and scheme != "sqlite") or redacted(path) != path or re.match(r"\s*postgres.*:/", path)
    if is_address or path in ("", ":memory:"):
        raise ValueError(f"the store must be {STORES}")
    return Path(path).expanduser().absolute()


def parameters_of(store: str) -> dict[str, str]:
    """The parameters of a connection to PostgreSQL, as libpq's own parser reads them."""
    try:
        from psycopg import ProgrammingError
        from psycopg.conninfo import conninfo_to_dict
    except ImportError:
        raise ImportError("PostgreSQL needs the extra postgres: pip install 'linbandit[postgres]'") from None

    scheme = URL_SCHEME.match(store)
    try:
        found = conninfo_to_dict(_for_libpq(store[scheme.end() :]) if scheme else store)
        parameters = {name: str(value) for name, value in found.items()}
    except (ProgrammingError, UnicodeError):
        parameters = None
    if parameters is None or _shows_a_slip(parameters):
        raise ValueError(UNREADABLE)  # Out here, it does not carry libpq's error, which quotes the address.
    return parameters


def _for_libpq(rest: str) -> str:
    """The URL whose scheme is followed by `rest`. It may have the forms of SQLAlchemy's URLs, which libpq lacks."""
    start = "postgresql://"
    login = USER_AND_PASSWORD.match(rest)
    if login and not re.search(r"/.*\?\w+=", login[2]):  # Otherwise the @ is in the query, and this is host:port.
        start += f"{login[1]}:{quote(unquote(login[2]), safe='')}@"
        rest = rest[login.end() :]
    place, _, query = rest.partition("?")
    options = [one.replace("+", "%20") if one.startswith("options=") else one for one in query.split("&") if one]
    servers = {one: re.fullmatch(r"host=([\w.-]+)(?::|%3A)(\d+)", one) for one in options}
    if found := [server for server in servers.values() if server]:
        hosts, ports = (",".join(server[part] for server in found) for part in (1, 2))
        options = [*(one for one in options if not servers[one]), f"host={hosts}", f"port={ports}"]
    return f"{start}{place}?{'&'.join(options)}" if options else start + place


def _shows_a_slip(parameters: dict[str, str]) -> bool:
    """Whether a password seems to have run into another parameter, which the server and messages would show."""
    others = {name: value for name, value in parameters.items() if name not in MAY_HOLD_EQUALS}
    options = parameters.get("options", "")
    return bool(
        any("=" in value for name, value in others.items() if not value.startswith("/") or name == "dbname")
        or re.search(r"[^,]@", parameters.get("host", ""))  # A socket's name may start with one.
        or "@" in parameters.get("dbname", "")
        or not re.fullmatch(r"[\d,]*", parameters.get("port", ""))
        or redacted(options) != options
    )
