"""Decode text as editors and spreadsheets save it."""

import codecs

# The encoding that each byte order mark stands for. UTF-32 comes first, as its little-endian mark begins
# with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Unicode's replacement character, which stands for bytes that could not be decoded.
UNREADABLE = "\ufffd"


def decode(raw: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, whichever the bytes are. It never fails.

    Anything else is taken for a legacy code page. Such text does not say which one it is in, so only its
    ASCII is kept, and each other byte becomes UNREADABLE.
    """
    encoding = next((name for mark, name in MARKS.items() if raw.startswith(mark)), None)
    # UTF-16 without a mark shows by the zero byte of its first character, if that is ASCII.
    if encoding is None and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    if encoding is not None:
        return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.removeprefix(codecs.BOM_UTF8).decode("ascii", errors="replace")
