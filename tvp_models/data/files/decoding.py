"""Bytes as text."""

import re

from tvp_models.errors import DataError, warn

_WITHOUT_A_MARK = ["utf-8", "cp1252", "latin-1"]  # Latin-1 takes the five bytes that Windows-1252 leaves undefined
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_FOREIGN_WORD = re.compile(r"\w{0,20}[^\x00-\x7f]\w{0,20}")
_SAMPLE = 65536


def decode(content: bytes, encoding: str | None) -> str:
    is_assumed = False
    if encoding is None and not content.isascii():
        from bs4 import UnicodeDammit  # a tenth of a second

        found = UnicodeDammit(content, user_encodings=_WITHOUT_A_MARK)
        encoding = found.detector.sniffed_encoding or found.original_encoding
        is_assumed = not str(encoding).startswith("utf")
    try:
        text = content.decode(encoding or "ascii").lstrip("\ufeff")
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(f"Line {line} is not {encoding} text. Set `encoding`, or save the file as UTF-8.") from None
    sample = text[:_SAMPLE]
    if len(_CONTROL.findall(sample)) > len(sample) / 50:
        raise DataError(
            "It is not text, a workbook, Parquet or a file of Stata. Save it as one of those. "
            "If it is UTF-16 without a byte order mark, set `encoding` to 'utf-16-le' or 'utf-16-be'."
        )
    if is_assumed and (word := _FOREIGN_WORD.search(text)):
        warn(f"The file is not UTF-8. Read as {encoding}, it has {word[0]!r}. Set `encoding` to confirm or correct it.")
    return text
