"""Makes a reader's sheet into `Histories`: groups, removals, intervals and ages at marking."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from gemaco.arrays import Ints
from gemaco.data import fields
from gemaco.data.fields import Sheet
from gemaco.data.histories import Histories
from gemaco.data.options import DataOptions
from gemaco.data.table import column_named
from gemaco.errors import DataError, counted

_OLDEST = 10_000


def check_names(options: DataOptions) -> None:
    for option in ("groups", "covariates", "occasions"):
        names = getattr(options, option)
        if names and not isinstance(names, int):
            name, uses = Counter(names).most_common(1)[0]
            if uses > 1:
                raise DataError(f'"{option}" has the name "{name}" {uses} times', "Give each its own name.")


def assemble(sheet: Sheet, options: DataOptions, source: str, form: str) -> Histories:
    counts = np.array(list(sheet.counts.values())).T
    row, group = np.nonzero(counts)
    if not len(row):
        raise DataError("every count is 0, so it holds no individuals")
    remarks = list(sheet.remarks)
    if idle := int((~counts.any(axis=1)).sum()):
        remarks.append(f"Rows whose counts are all 0 stand for nobody: {idle:,}.")
    histories = Histories(
        source=source,
        form=form,
        codes=sheet.events[0],
        events=sheet.events[1][row],
        count=np.abs(counts[row, group]),
        removed=counts[row, group] < 0,
        group=group,
        groups=tuple(sheet.counts),
        lines=np.array(sheet.lines, np.int64)[row],
        covariates={name: values[row] for name, values in sheet.covariates.items()},
        count_columns=sheet.count_columns,
        columns=tuple(sheet.columns),
        remarks=tuple(remarks),
        warnings=tuple(sheet.warnings),
    )
    if options.group_by:
        histories = _grouped(histories, sheet, row, options)
    return _with_ages(_with_intervals(histories, options), sheet, row, options)


def _grouped(histories: Histories, sheet: Sheet, row: Ints, options: DataOptions) -> Histories:
    if len(histories.groups) > 1:
        raise DataError('it has a count for each group, so "group_by" cannot make others', "Remove it.")
    wanted = [options.group_by] if isinstance(options.group_by, str) else options.group_by
    names = list(dict.fromkeys(column_named(name, list(sheet.columns)) for name in wanted))
    levels, indexes = [], []
    for name in names:
        column = [sheet.columns[name][k] for k in row]
        if absent := [text for text in set(column) if text.lower() in fields.ABSENT]:
            raise DataError(
                f'line {histories.lines[min(map(column.index, absent))]} has no value for "{name}"',
                'Every individual needs a group: write a word such as "unknown" there.',
            )
        if fields.is_numeric(column):
            spelling = {text: f"{float(text.replace(',', '.')):.15g}" for text in set(column)}
            column = [spelling[text] for text in column]
            values = sorted(set(column), key=float)
        else:
            values = sorted(set(column))
        position = {value: k for k, value in enumerate(values)}
        levels.append(values)
        indexes.append([position[text] for text in column])
    present, group = np.unique(np.array(indexes).T, axis=0, return_inverse=True)
    factors = {name: tuple(levels[j][k] for k in present[:, j]) for j, name in enumerate(names)}
    groups = tuple(" ".join(values) for values in zip(*factors.values(), strict=True))
    return replace(histories, group=group.ravel(), groups=groups, factors=factors)


def _with_intervals(histories: Histories, options: DataOptions) -> Histories:
    if options.intervals is None:
        return histories
    if len(options.intervals) != histories.occasions - 1:
        raise DataError(
            f'"intervals" has {counted(len(options.intervals), "value")}, but {histories.occasions} '
            f"occasions have {histories.occasions - 1} between them",
            "Give the time from each occasion to the next.",
        )
    for length in options.intervals:
        if not 0 <= length < math.inf:
            raise DataError(f'"intervals" holds {length}', "An interval is a length of time, 0 or more.")
    return replace(histories, intervals=tuple(map(float, options.intervals)))


def _with_ages(histories: Histories, sheet: Sheet, row: Ints, options: DataOptions) -> Histories:
    given = options.age_at_marking
    cure = "An age is a whole number of occasions, 0 or more."
    if given is None:
        return histories
    if isinstance(given, str):
        column = sheet.columns[column_named(given, list(sheet.columns))]
        ages = fields.numbers(column, sheet.lines, "the age at marking")[row]
        if (bad := ~((ages >= 0) & (ages <= _OLDEST) & (ages == np.round(ages)))).any():
            k = row[bad.argmax()]
            raise DataError(f'line {sheet.lines[k]} has "{column[k]}" for the age at marking', cure)
        return replace(histories, age_at_marking=ages.astype(np.int64))
    if len(given) != len(histories.groups):
        raise DataError(
            f'"age_at_marking" has {counted(len(given), "value")}, '
            f"but the data have {counted(len(histories.groups), 'group')}",
            "Give an age for each group, or the name of a column.",
        )
    for age in given:
        if not 0 <= age <= _OLDEST:
            raise DataError(f'"age_at_marking" holds {age}', cure)
    by_group = tuple(map(int, given))
    return replace(histories, age_at_marking=np.array(by_group)[histories.group], group_ages=by_group)
