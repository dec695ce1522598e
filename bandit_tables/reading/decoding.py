"""From bytes to text."""

from contextlib import suppress

from charset_normalizer import from_bytes

WIDE_UNICODE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
# What Excel writes in the West, Russia, Japan, China and Korea. With more to choose from, short files are misread.
CODE_PAGES = ["cp1252", "cp1251", "cp932", "gb18030", "cp949"]
MOST_CHAOS = 0.1  # The library's measure of nonsense. At its usual 0.2, it takes Russian for Korean.
ADVICE = "name the right one as encoding (--encoding), or save the file as UTF-8"


def decode(content: bytes, encoding: str | None = None) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if its code page was guessed."""
    used = encoding or _encoding_of(content)
    try:
        text = content.decode(used)
    except UnicodeDecodeError as error:
        raise ValueError(f"byte {error.start:,} is not {used}. Unless the file is damaged, {ADVICE}") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} has a NUL byte, so the file is damaged, or is no table that we can read")
    notes = [f"Read as {used}. If names look wrong, {ADVICE}."] if used in CODE_PAGES and not encoding else []
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a"), notes


def _encoding_of(content: bytes) -> str:
    """UTF-8 is never left to a guess, which takes short Greek and Russian names in it for Chinese or Japanese."""
    with suppress(UnicodeDecodeError):
        if "\0" not in content.decode()[:2]:
            return "utf-8"
    guesses = list(from_bytes(content, cp_isolation=WIDE_UNICODE + CODE_PAGES, threshold=MOST_CHAOS))
    merits = [(guess.chaos, guess.coherence) for guess in guesses]
    if not guesses or merits.count(merits[0]) > 1:
        raise ValueError(f"it is not UTF-8, and its encoding cannot be told. Unless it is damaged or no text, {ADVICE}")
    return guesses[0].encoding
