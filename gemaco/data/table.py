"""A table with named columns: CSV, TSV, RMark's text, or a DataFrame."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

from gemaco.data import fields
from gemaco.data.fields import Column, Events, Sheet
from gemaco.data.options import DataOptions
from gemaco.data.text import split_rows
from gemaco.errors import DataError, suggest

if TYPE_CHECKING:
    import pandas as pd

_HISTORY_NAMES = ("ch", "history")
_COUNT_NAMES = ("freq", "count", "n")
_ROW_NAMES = "row names"
_TOTALS = ("total", "totals", "sum")
_YEAR = "(?:19|20)[0-9]{2}"
_TITLE_LINES = 10


def recognises(text: str) -> bool:
    first = _words(text.lstrip().partition("\n")[0])
    named = sum(bool(re.fullmatch(r"[^\W\d][\w.]+", word)) for word in first)
    return _header_line(text) is not None or 2 * named > len(first) > 1


def _words(line: str) -> list[str]:
    return re.split(r"[\s,;]+", line.replace('"', "").strip())


def _header_line(text: str) -> int | None:
    """Which of the first lines names the histories, from 0. The last one that could: a title may too."""
    lines = [_words(line) for line in text.split("\n", _TITLE_LINES + 1)[: _TITLE_LINES + 1]]
    for k, words in reversed(list(enumerate(lines))):
        names = [word for word in words if not word.isdigit()]
        years = [int(word) for word in words if re.fullmatch(_YEAR, word)]
        # Counts and packed histories can look like years, but they do not run on for three.
        in_a_run = len(years) > 2 and all(0 < b - a < 6 for a, b in pairwise(years))
        numbered = [
            series for series in _series(names) if 2 * len(series) > len(words) or not _has_data(words)
        ]
        if any(name.lower() in _HISTORY_NAMES for name in names) or in_a_run or numbered:
            return k
    return None


def _has_data(words: list[str]) -> bool:
    return any(fields.is_number(word) for word in words)


def read(text: str, options: DataOptions) -> Sheet:
    skipped = _header_line(text) or 0
    *above, body = text.split("\n", skipped)
    (_, header), *rows = split_rows("\n" * skipped + body)
    if not rows:
        raise DataError("it has a header and no histories", "Add a row for each history.")
    first_fields = [row[0] for _, row in rows]
    named_rows = all(len(row) == len(header) + 1 for _, row in rows) and len(set(first_fields)) == len(rows)
    if named_rows:
        header = ["", *header]
    header = [name or (f"column{k + 1}" if k else _ROW_NAMES) for k, name in enumerate(header)]
    if totals := [word for word in rows[-1][1] if word.lower() in _TOTALS]:
        raise DataError(
            f'line {rows[-1][0]} is marked "{totals[0]}", so it is no history', "Delete that row."
        )
    sheet = _sheet(header, fields.to_columns(rows, len(header)), [line for line, _ in rows], options)
    if named_rows:
        note = "The rows are one value longer than the header, so the first is taken for R's row name."
        numbered = len(rows) > 1 and first_fields == [str(k + 1) for k in range(len(rows))]
        (sheet.remarks if numbered else sheet.warnings).append(note)
    if any(re.search(r"\w", line) for line in above):
        note = f"The header is on line {skipped + 1}; what stands above it is not read."
        (sheet.warnings if any(re.match(r'"?[0-9]', line) for line in above) else sheet.remarks).append(note)
    return sheet


def read_frame(frame: "pd.DataFrame", options: DataOptions) -> Sheet:
    if frame.empty:
        raise DataError("it has no histories", "Add a row for each history.")
    columns: list[Column] = [
        ["NA" if absent else str(value).strip() for value, absent in zip(column, column.isna(), strict=True)]
        for _, column in frame.items()
    ]
    return _sheet([str(name) for name in frame.columns], columns, range(1, len(frame) + 1), options)


def _sheet(header: list[str], columns: list[Column], lines: Sequence[int], options: DataOptions) -> Sheet:
    name, uses = Counter(header).most_common(1)[0]
    if uses > 1:
        raise DataError(f'{uses} columns are named "{name}"', "Give each its own name.")
    table = dict(zip(header, columns, strict=True))
    table.pop(_ROW_NAMES, None)
    occasions = _occasion_columns(table, options)
    events, warnings = _events([table.pop(name) for name in occasions], lines)
    span = f'"{occasions[0]}"' + (f' to "{occasions[-1]}"' if occasions[1:] else "")
    remarks = [f"The histories are read from {span}."]

    numbers = [int(found[0]) for name in occasions if (found := re.search(r"[0-9]+$", name))]
    if len({b - a for a, b in pairwise(numbers)}) > 1 and numbers[-1] < 10_000 and options.intervals is None:
        warnings.append(
            'The occasions are not evenly numbered. If they are not evenly spaced, give "intervals".'
        )

    count_names = _count_columns(table, options)
    counts = {name: fields.counts(table.pop(name), lines) for name in count_names}
    if counts and not options.groups:
        remarks.append(f'"{count_names[0]}" is read as the number of individuals in each row.')
        counts = {"1": counts[count_names[0]]}

    if options.covariates is None:
        covariates = [name for name, column in table.items() if _mostly_numbers(column)]
        factors = [options.group_by] if isinstance(options.group_by, str) else options.group_by
        covariates = [name for name in covariates if name.casefold() not in map(str.casefold, factors)]
        warnings += [warning for name in covariates for warning in _blank_words(table, name, lines)]
    else:
        covariates = [column_named(name, list(table)) for name in options.covariates]
    if others := [f'"{name}"' for name in table if name not in covariates]:
        remarks.append(f'Not read as covariates, but there for "group_by": {", ".join(others)}.')
    return Sheet(
        lines,
        events,
        counts or fields.unit_counts(len(lines)),
        {name: fields.numbers(table[name], lines, f'the covariate "{name}"') for name in covariates},
        table,
        remarks,
        warnings,
    )


def _mostly_numbers(column: Column) -> bool:
    """One slip must not take a column out of the covariates, and so renumber those after it."""
    uses = {text: n for text, n in Counter(column).items() if text.lower() not in fields.ABSENT}
    return 2 * sum(n for text, n in uses.items() if fields.is_number(text)) > sum(uses.values())


def _blank_words(table: dict[str, Column], name: str, lines: Sequence[int]) -> list[str]:
    column = table[name]
    words = {text for text in set(column) if not fields.is_number(text) and text.lower() not in fields.ABSENT}
    if not words:
        return []
    table[name] = ["NA" if text in words else text for text in column]
    row = min(map(column.index, words))
    return [
        f'The covariate "{name}" is taken as missing where it is not a number: first on line {lines[row]}, '
        f'"{column[row][:40]}". If it is no covariate, list those that are with "covariates".'
    ]


def column_named(name: str, header: list[str]) -> str:
    """The column of that name, in any case."""
    for matches in ([n for n in header if n == name], [n for n in header if n.casefold() == name.casefold()]):
        if len(matches) == 1:
            return matches[0]
    raise DataError(f'no column is named "{name}"', suggest(name, header))


def _count_columns(table: dict[str, Column], options: DataOptions) -> list[str]:
    if options.groups:
        return [column_named(name, list(table)) for name in options.groups]
    if options.count is not None:
        return [column_named(options.count, list(table))] if options.count else []
    found = [name for name in table if name.lower() in _COUNT_NAMES]
    found = [name for name in found if name not in (options.covariates or ())]
    if len(found) > 1:
        raise DataError(f"either of {' and '.join(found)} could be the count", 'Name it with "count".')
    return found


def _occasion_columns(table: dict[str, Column], options: DataOptions) -> list[str]:
    if isinstance(options.occasions, int):
        raise DataError('in a table, "occasions" names columns', 'List them, as in ["y1", "y2", "y3"].')
    if options.occasions:
        return [column_named(str(name), list(table)) for name in options.occasions]
    for wanted in _HISTORY_NAMES:
        if packed := [name for name in table if name.lower() == wanted]:
            return packed[:1]
    series = _series(list(table))
    if len(series) > 1:
        series = [names for names in series if _holds_events([table[name] for name in names])]
    if len(series) != 1:
        raise DataError(
            "it is not clear which columns hold the histories",
            'Name the column of packed histories "ch", number a column for each occasion (y1, y2, ...), '
            'or list the columns with "occasions". A table with a row per capture is not supported.',
        )
    numbers = [int(re.findall(r"[0-9]+", name)[-1]) for name in series[0]]
    if numbers != sorted(numbers):
        raise DataError(
            f"the occasions {', '.join(series[0][:12])} are not in order",
            'List them in order with "occasions".',
        )
    return series[0]


def _series(header: list[str]) -> list[list[str]]:
    """The sets of names that differ only by a number at the end: y1, y2, y3, or years."""
    by_stem = defaultdict(list)
    for name in header:
        if match := re.fullmatch(r"([^\W\d][^0-9]*)[0-9]{1,8}|" + _YEAR, name):
            by_stem[(match[1] or "").lower()].append(name)
    return [names for names in by_stem.values() if len(set(names)) > 1]


def _holds_events(columns: list[Column]) -> bool:
    found = {fields.event_code(text) for text in set().union(*columns)}
    return "0" in found and len(found) < 30 and all(len(code) <= 2 for code in found)


def _events(columns: list[Column], lines: Sequence[int]) -> tuple[Events, list[str]]:
    if len(columns) > 1:
        return fields.spaced_events(columns, lines), []
    histories = columns[0]
    if all(re.fullmatch(r"[1-9][0-9]*\.0", history) for history in histories):
        raise DataError(
            f"its histories have been turned into decimal numbers, such as {histories[0]}",
            "Read or format that column as text.",
        )
    length = max(map(len, histories))
    short = sum(len(history) < length for history in histories)
    # If any history kept a leading zero, the column was text and a short one is a slip.
    if short and all(re.fullmatch(r"0|[1-9][0-9]*", history) for history in histories):
        if length > 15:
            raise DataError(
                "its histories have lost their leading zeros, and a spreadsheet rounds numbers this long",
                "Format the column as text, and enter or import the histories again.",
            )
        warning = (
            f"{short:,} of the histories are shorter than {length} occasions. A spreadsheet drops leading "
            "zeros, so they have been put back. Format the column as text to be sure."
        )
        return fields.packed_events([history.zfill(length) for history in histories], lines), [warning]
    return fields.packed_events(histories, lines), []
