"""Changes to how a project's data are read, and to its covariates and shortcuts."""

import re
from collections.abc import Sequence
from typing import Any

from gemaco.data.fields import is_number
from gemaco.data.histories import Histories
from gemaco.editing.document import Document, Values
from gemaco.errors import ProjectError
from gemaco.language.shortcuts import Shortcuts
from gemaco.language.typography import plain


def numbers_in(text: str) -> list[float]:
    """Numbers as people type or paste them. Commas are decimal where something else separates the values."""
    words = re.split(r"[\s;]+", re.sub(r",\s+", " ", plain(text).strip().strip("[],")))
    if len(words) == 1 and words[0].count(",") > 1:
        words = words[0].split(",")
    for word in filter(None, words):
        if not is_number(word):
            raise ProjectError(f'"{word[:40]}" is not a number', "Separate the values with blanks.")
    values = [float(word.replace(",", ".")) for word in words if word]
    return [int(value) if value.is_integer() and abs(value) < 1e15 else value for value in values]


def with_options(document: Document, **options: Any) -> Document:
    return document.changed(lambda values: values["data"].update(options))


def with_default_reading(document: Document, form: str | None) -> Document:
    """The options that name columns mean something else in another form, so they go."""
    return with_options(
        document, form=form, groups=None, covariates=None, occasions=None, count=None, group_by=None
    )


def with_count_columns(document: Document, histories: Histories, groups: int) -> Document:
    """In a MARK file, where the counts end and the covariates start."""
    columns = histories.count_columns + len(histories.covariates)
    names = [
        *histories.groups[: histories.count_columns],
        *(str(k + 1) for k in range(histories.count_columns, groups)),
    ]
    return with_options(
        document, groups=names[:groups], covariates=[f"x{k + 1}" for k in range(columns - groups)]
    )


def with_column_names(
    document: Document, histories: Histories, groups: Sequence[str] = (), covariates: Sequence[str] = ()
) -> Document:
    """New names for the count columns, or the covariates, of a file with no header."""
    if covariates and len(covariates) != len(histories.covariates):
        raise ProjectError(
            f"there are {len(histories.covariates)} covariates", "Put commas between their names."
        )
    for names in (groups, covariates):
        if len(set(names)) < len(names) or not all(names):
            raise ProjectError("each column needs a name of its own")
    given = document.file.data_options
    groups = groups or given["groups"] or [str(k + 1) for k in range(histories.count_columns)]
    covariates = covariates or given["covariates"] or histories.columns[: len(histories.covariates)]
    return with_options(document, groups=list(groups) or None, covariates=list(covariates) or None)


def with_named(document: Document, table: str, old: str | None, name: str | None, value: Any) -> Document:
    """Adds (`old` is None), changes, renames or removes (`name` is None) a covariate or a shortcut."""
    existing = document.values.get(table, {})
    if name is not None and name != old:
        if not name or name in existing:
            raise ProjectError(f'the name "{name}" is empty or taken', "Choose another.")
        if table == "shortcuts":
            Shortcuts({name: "i"})

    def change(values: Values) -> None:
        items = [(name, value) if key == old else (key, own) for key, own in existing.items()]
        values[table] = {key: own for key, own in items + [(name, value)] * (old is None) if key is not None}

    changed = document.changed(change)
    wanted = [name if key == old else key for key in existing] + [name] * (old is None)
    if list(Document(changed.text).values.get(table, {})) != list(filter(None, wanted)):
        # The order of covariates gives x(1), x(2), ..., so a renamed one must keep its place.
        return document.with_value((table,), None).changed(change)
    return changed
