"""Bytes become text, and lines become fields, however the file was saved."""

import codecs
import csv
import re
from pathlib import Path

from gemaco import limits
from gemaco.errors import DataError, suggest

Row = tuple[int, list[str]]
"""A line's number, and its fields."""


def read_text(path: Path) -> str:
    """The file's text, with `\\n` for every line end."""
    try:
        raw = path.read_bytes()
    except FileNotFoundError:
        beside = [p.name for p in path.parent.iterdir()] if path.parent.is_dir() else []
        hint = suggest(path.name, beside)
        cure = hint if hint.startswith("Did") else "Check its name and its folder."
        raise DataError(f"there is no file {path}", cure) from None
    except (OSError, ValueError) as fault:
        raise DataError(f"{path} cannot be read: {getattr(fault, 'strerror', fault)}") from None
    text = _decode(raw)
    if re.search(r"[\x00-\x08]", text):
        raise DataError(f"{path.name} is not a text file", "Save it as CSV or as plain text.")
    return text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if raw.count(0) > len(raw) // 4:
        return raw.decode("utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be", "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Too few letters stand in a data file to tell one code page from another; this is the commonest.
        return raw.decode("cp1252", "replace")


def split_rows(text: str) -> list[Row]:
    """The lines that hold anything, split at the file's tabs, semicolons, commas or blanks."""
    lines = text.split("\n")
    if len(lines) > limits.ROWS + 1:
        raise DataError(f"it is past the limit of {limits.ROWS:,} rows")
    delimiter = _delimiter([line for line in lines[:200] if line.strip()])
    if delimiter == " ":
        lines = [line.replace("\t", " ").replace("\u00a0", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        rows = [(reader.line_num, [field.strip() for field in fields]) for fields in reader]
    except csv.Error as fault:
        raise DataError(f"line {reader.line_num} cannot be split: {fault}", "Check its quotes.") from None
    rows = [row for row in rows if any(row[1])]
    width = max((max(k for k, field in enumerate(fields, 1) if field) for _, fields in rows), default=0)
    return [(line, fields[:width]) for line, fields in rows]


def _delimiter(lines: list[str]) -> str:
    bare = [re.sub(r'"[^"]*"', "q", line).strip() for line in lines]
    for mark in "\t;,":
        if 2 * sum(mark in line for line in bare) > len(bare):
            mixed = mark == "\t" and all(re.search(r"\d +\d", line) for line in bare)
            return " " if mixed else mark
    return " "
