"""From bytes to text."""

import codecs

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Keyed by the escapes of bytes that are not UTF-8. Latin-1 stands in for the five that Windows-1252 leaves undefined.
WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0x100)}


def decode(content: bytes) -> tuple[str, list[str]]:
    """The text with plain line ends, and a note if the encoding had to be assumed."""
    notes = []
    marked = next((name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    head = content[:1000]
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise ValueError(f"it starts as {marked} text, but byte {error.start:,} is not. Is it damaged?") from None
        # Another code page would change how names look, but not which cells are equal, nor any number.
        text = content.decode("utf-8", "surrogateescape").translate(WINDOWS_1252)
        notes.append("Read bytes that are not UTF-8 as Windows-1252; if names look wrong, save the file as UTF-8.")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} has a NUL byte, so the file is damaged, or is no table that we can read")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a"), notes
