"""What every reader does with its fields: events, counts and numbers, with the line of any fault."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gemaco import limits
from gemaco.arrays import Floats, Ints
from gemaco.data.histories import MISSING
from gemaco.data.text import Row
from gemaco.errors import DataError, counted

ABSENT = frozenset(["", ".", "na", "nan", "n/a"])
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]{1,2})?")
_LARGEST_COUNT = 10**12

Column = Sequence[str]
Events = tuple[tuple[str, ...], NDArray[np.int16]]


@dataclass
class Sheet:
    """What a reader found, row by row, before it is made into records."""

    lines: Sequence[int]
    events: Events
    counts: dict[str, Ints]
    """A column per group; negative for removals."""
    covariates: dict[str, Floats] = field(default_factory=dict)
    columns: dict[str, Column] = field(default_factory=dict)
    """The columns that can make groups, as text."""
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    count_columns: int = 0


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_numeric(column: Column) -> bool:
    present = {text for text in set(column) if text.lower() not in ABSENT}
    return bool(present) and all(map(is_number, present))


def to_columns(rows: Sequence[Row], width: int | None = None) -> list[Column]:
    """The rows as columns. Every row must have `width` fields: by default, as many as most have."""
    width = width or Counter(len(fields) for _, fields in rows).most_common(1)[0][0]
    for line, fields in rows:
        if len(fields) != width:
            raise DataError(
                f"line {line} has {counted(len(fields), 'value')}, but the others have {width}",
                "Give every line the same columns.",
            )
    return list(zip(*(fields for _, fields in rows), strict=True))


def numbers(column: Column, lines: Sequence[int], what: str) -> Floats:
    """A column's numbers, with NaN for the absent ones."""
    values = {}
    for text in dict.fromkeys(column):
        if text.lower() in ABSENT:
            values[text] = np.nan
        elif is_number(text):
            values[text] = float(text.replace(",", "."))
        else:
            raise DataError(
                f'line {lines[column.index(text)]} has "{text[:40]}" for {what}', "Write a number there."
            )
    _check_separators(list(values), column, lines, what)
    return np.array([values[text] for text in column])


def _check_separators(texts: list[str], column: Column, lines: Sequence[int], what: str) -> None:
    """1,200 beside 950 or 2.5 is more likely twelve hundred than a decimal."""
    commas = [text for text in texts if "," in text]
    grouped = commas and all(re.fullmatch(r"-?[1-9][0-9]{0,2},[0-9]{3}", text) for text in commas)
    if grouped and any(re.fullmatch(r"-?([0-9]{3}|[0-9]*\.[0-9]+)", text) for text in texts):
        raise DataError(
            f'line {lines[column.index(commas[0])]} has "{commas[0]}" for {what}, which reads two ways',
            "Write numbers with no separator between thousands.",
        )


def counts(column: Column, lines: Sequence[int]) -> Ints:
    values = numbers(column, lines, "a count")
    mark = "," if all("." in text for text in set(column)) else "[.,]"
    grouped = {text for text in set(column) if re.fullmatch(rf"-?[1-9][0-9]{{0,2}}{mark}000", text)}
    bad = ~(np.abs(values) < _LARGEST_COUNT) | (values != np.round(values))
    if bad.any() or grouped:
        row = int(bad.argmax()) if bad.any() else column.index(min(grouped))
        raise DataError(
            f'line {lines[row]} has "{column[row][:40]}" for a count',
            "A count is a whole number of individuals, in plain digits, and negative if they were removed.",
        )
    return values.astype(np.int64)


def unit_counts(rows: int) -> dict[str, Ints]:
    return {"1": np.ones(rows, np.int64)}


def packed_events(histories: Column, lines: Sequence[int]) -> Events:
    """Histories with one character for each occasion."""
    length = Counter(map(len, histories)).most_common(1)[0][0]
    for line, history in zip(lines, histories, strict=True):
        if len(history) != length:
            raise DataError(
                f'line {line} has the history "{history[:60]}", of {counted(len(history), "occasion")}, '
                f"but the others have {length}",
                "Give every history the same length. A spreadsheet may have dropped its leading zeros.",
            )
    _check_occasions(length)
    points = np.frombuffer("".join(histories).encode("utf-32-le"), np.uint32).reshape(-1, length)
    present = np.flatnonzero(np.bincount(points.ravel()))
    lookup = np.zeros(present[-1] + 1, np.int32)
    lookup[present] = np.arange(len(present))
    return _coded([chr(point) for point in present], lookup[points], lines)


def spaced_events(columns: Sequence[Column], lines: Sequence[int]) -> Events:
    """Histories with a column for each occasion."""
    _check_occasions(len(columns))
    index = {text: k for k, text in enumerate(sorted(set().union(*columns)))}
    if packed := next((text for text in index if re.fullmatch(r"0\w{2,}", text)), None):
        raise DataError(
            f'"{packed[:40]}" stands where one event should, and looks like a whole history',
            'Add a header that names its column "ch", as in "ch,freq".',
        )
    found = np.array([[index[text] for text in column] for column in columns], np.int32).T
    return _coded(list(index), found, lines)


def event_code(text: str) -> str:
    """`1.0`, as statistics programs write it, is the event `1`; `NA` is `.`."""
    if text.lower() in ("true", "false"):
        return str(int(text.lower() == "true"))
    return "." if text and text.lower() in ABSENT else re.sub(r"^([0-9]+)[.,]0+$", r"\1", text)


def _coded(texts: list[str], found: NDArray[np.int32], lines: Sequence[int]) -> Events:
    names = [event_code(text) for text in texts]
    for k, name in enumerate(names):
        if name != "." and not name.isalnum():
            row, occasion = np.argwhere(found == k)[0]
            what = f'"{name[:40]}"' if name else "nothing"
            raise DataError(
                f"line {lines[row]} has {what} on occasion {occasion + 1}",
                'An event is written in digits or letters: "0" if not seen, and "." or NA for no survey.',
            )
    codes = tuple(sorted(set(names) - {"."}))
    if len(codes) > limits.STATES:
        raise DataError(
            f"it has {len(codes):,} different events, past the limit of {limits.STATES}",
            'A column of identifiers may have been taken for an occasion: see the option "occasions".',
        )
    lookup = np.array([MISSING if name == "." else codes.index(name) for name in names], np.int16)
    return codes, np.ascontiguousarray(lookup[found])


def _check_occasions(occasions: int) -> None:
    if occasions > limits.OCCASIONS:
        raise DataError(f"it has {occasions:,} occasions, past the limit of {limits.OCCASIONS:,}")
    if occasions < 2:
        raise DataError(
            f"its histories have {counted(occasions, 'occasion')}",
            "A history needs two or more: packed, as in 0110, or in a column each.",
        )
