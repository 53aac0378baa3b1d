"""MARK's `.inp` form: a packed history, a count per group, covariates, and a semicolon."""

import re

import numpy as np

from gemaco import limits
from gemaco.data import fields
from gemaco.data.fields import Column, Sheet
from gemaco.data.options import DataOptions
from gemaco.data.text import Row
from gemaco.errors import DataError, counted

_SETTLE = 'Name the columns with "groups" and "covariates" to settle it.'


def without_comments(text: str) -> str:
    """The text with `/* */` comments blanked, and its lines where they were."""
    parts = []
    position = 0
    while (start := text.find("/*", position)) >= 0:
        end = text.find("*/", start + 2)
        if end < 0:
            line = text.count("\n", 0, start) + 1
            raise DataError(f"the comment on line {line} is never closed", 'End it with "*/".')
        parts += [text[position:start], " ", "\n" * text.count("\n", start, end)]
        position = end + 2
    return "".join(parts) + text[position:]


def recognises(text: str) -> bool:
    records = text[:100_000].replace('"', " ").split(";" if ";" in text else "\n")
    rows = [words for record in records[:400] if (words := record.split())]
    packed = [words[0] for words in rows if re.fullmatch("[^,]{2,}", words[0])]
    if 2 * len(packed) <= len(rows):
        return False
    # A matrix with events such as 10 and 11 also starts its rows with two digits.
    return ";" in text or any(len(word) > 2 or word[0] == "0" for word in packed) or len(rows[0]) < 3


def read(text: str, options: DataOptions) -> Sheet:
    rows = _records(text)
    if len(rows) > limits.ROWS:
        raise DataError(f"it is past the limit of {limits.ROWS:,} rows")
    lines = [line for line, _ in rows]
    events = fields.packed_events([words[0] for _, words in rows], lines)
    histories, *columns = fields.to_columns(rows)
    if not columns and not options.groups and not options.covariates:
        remark = "There are no counts, so each line is one individual."
        return Sheet(lines, events, fields.unit_counts(len(lines)), remarks=[remark])
    groups, warnings = _count_columns(histories, columns, lines, options)
    group_names = options.groups or [str(k + 1) for k in range(groups)]
    covariate_names = options.covariates or [f"x{k + 1}" for k in range(len(columns) - groups)]
    return Sheet(
        lines,
        events,
        {name: fields.counts(column, lines) for name, column in zip(group_names, columns, strict=False)},
        {
            name: fields.numbers(column, lines, f'the covariate "{name}"')
            for name, column in zip(covariate_names, columns[groups:], strict=True)
        },
        dict(zip(covariate_names, columns[groups:], strict=True)),
        warnings=warnings + _live_dead_doubt(histories),
        count_columns=groups,
    )


def _records(text: str) -> list[Row]:
    """Records end at semicolons, or at line ends if there are none."""
    text = text.replace('"', " ").replace("'", " ")
    if ";" not in text:
        return [(k, words) for k, line in enumerate(text.split("\n"), 1) if (words := line.split())]
    rows = []
    line = 1
    for record in text.split(";"):
        if words := record.split():
            rows.append((line + record.count("\n", 0, record.index(words[0])), words))
            if "\n" in record.strip():
                _check_one_record(record, rows[-1][0])
        line += record.count("\n")
    return rows


def _live_dead_doubt(histories: Column) -> list[str]:
    """In MARK's live-dead pairs, a history starts in an odd place, and ends at any event in an even one."""
    paired = re.compile(r"(00)*(?!00)[^0](0.)*(0|[^0](00)*)")
    kinds = set(histories)
    if len(kinds) < 4 or not all(map(paired.fullmatch, kinds)) or not any(h[1::2].strip("0") for h in kinds):
        return []
    return [
        "The histories look like MARK's live-dead pairs, which are not supported: each character is read as "
        "an occasion. If they are, recode them to one event per occasion before fitting anything."
    ]


def _check_one_record(record: str, line: int) -> None:
    history, *later = [words[0] for text in record.split("\n") if (words := text.split())]
    if len(history) > 2 and any(len(word) == len(history) and word.isalnum() for word in later):
        raise DataError(
            f"the record on line {line} runs on into another history",
            'End every record with ";", with blanks between its values. A CSV file needs the header "ch".',
        )


def _count_columns(
    histories: Column, columns: list[Column], lines: list[int], options: DataOptions
) -> tuple[int, list[str]]:
    """How many of the columns are counts, and a warning if that is in doubt."""
    whole = [all(re.fullmatch(r"[-+]?[0-9]+", text) for text in set(column)) for column in columns]
    if options.groups is not None or options.covariates is not None:
        groups = len(options.groups) if options.groups else len(columns) - len(options.covariates or ())
        rest = len(columns) - groups
        if groups < 1 or rest < 0 or (options.covariates is not None and rest != len(options.covariates)):
            raise DataError(
                f"{counted(len(columns), 'column')} follow each history, which does not match the "
                f"{len(options.groups or ())} groups and {len(options.covariates or ())} covariates named",
                'Name each count column in "groups", and each column after them in "covariates".',
            )
        if rest and options.covariates is None and whole[groups]:
            doubt = f"Column {groups + 1} after the history is read as a covariate, but could be a count."
            return groups, [f"{doubt} {_SETTLE}"]
        return groups, []
    groups = max(1, [*whole, False].index(False))
    values = np.abs([fields.counts(column, lines) for column in columns[:groups]])
    repeats = len(set(histories)) < len(histories)
    for used in range(1, groups):
        # With one animal a line, the counts end where every line has had its 1.
        if (repeats or len(lines) > 3) and (values[:used].sum(axis=0) == 1).all() and values[used:].any():
            doubt = (
                f"Each line looks like one individual, so the whole numbers from column {used + 1} after "
                "the history are read as covariates, not as counts."
            )
            return used, [f"{doubt} {_SETTLE}"]
    crowded = ((values > 0).sum(axis=0) > 1).any()
    if groups > 1 and crowded and (repeats or groups < len(columns) or _unlike_counts(values)):
        doubt = f"The first {groups} columns after the history are read as counts, but could hold covariates."
        return groups, [f"{doubt} {_SETTLE}"]
    return groups, []


def _unlike_counts(values: np.ndarray) -> bool:
    """Some history is always rare, so a count column of any length holds small numbers."""
    return bool(values.shape[1] > 5 and (values[1:].min(axis=1) > 2 * values[0].min() + 2).any())
