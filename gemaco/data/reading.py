"""Recognises the form of the data from their content, and hands them to its reader."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gemaco.data import mark, matrix, records, table
from gemaco.data.fields import Sheet
from gemaco.data.histories import Histories
from gemaco.data.options import DataOptions
from gemaco.data.text import read_text
from gemaco.errors import DataError, suggest, warn, within
from gemaco.validation import checked

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Reader:
    title: str
    recognises: Callable[[str], bool]
    read: Callable[[str, DataOptions], Sheet]
    refuses: tuple[str, ...] = ()
    """The options that mean nothing in this form."""


# Tried in this order.
READERS = {
    "table": Reader("table", table.recognises, table.read),
    "mark": Reader("MARK file", mark.recognises, mark.read, ("occasions", "count")),
    "matrix": Reader("bare matrix", lambda text: True, matrix.read, ("count",)),
}

# Forms that another reader could take for its own, and misread.
_UNSUPPORTED = {
    "E-SURGE's HEADED form": r"\A[^\n]*\bH:",
    "the BIOMECO form": r"\A\s*\d+\s+\d+\s*\n\s*\$",
    "a recovery matrix": r"recovery\s+matrix",
}


def read_data(source: "str | os.PathLike[str] | pd.DataFrame", **options: Any) -> Histories:
    """Read encounter histories from a file or a DataFrame. The options are the keys of `[data]`."""
    known = [option.name for option in fields(DataOptions)]
    for name in options:
        if name not in known:
            raise DataError(f'"{name}" is not an option for reading data', suggest(name, known))
    settled = checked(options, DataOptions)
    if isinstance(source, str | os.PathLike):
        histories = read_file(Path(source), settled)
    elif hasattr(source, "columns") and hasattr(source, "items"):
        histories = _read_frame(source, settled)
    else:
        raise DataError(
            f"histories cannot be read from a {type(source).__name__}",
            'Give a path or a pandas DataFrame, such as DataFrame({"ch": histories}).',
        )
    for warning in histories.warnings:
        warn(f"{histories.source}: {warning}")
    return histories


def read_file(path: Path, options: DataOptions) -> Histories:
    text = read_text(path)
    with within(path.name):
        records.check_names(options)
        text = mark.without_comments(text)
        if not re.search(r"\w", text):
            raise DataError("it holds no histories", 'Write one on each line, such as "0110 1;".')
        reader = _reader(text, options)
        for option in reader.refuses:
            if getattr(options, option) is not None:
                raise DataError(
                    f'it is read as a {reader.title}, where "{option}" has no meaning', "Remove it."
                )
        return records.assemble(reader.read(text, options), options, path.name, reader.title)


def _read_frame(frame: "pd.DataFrame", options: DataOptions) -> Histories:
    with within("the DataFrame"):
        records.check_names(options)
        try:
            histories = records.assemble(table.read_frame(frame, options), options, "the DataFrame", "table")
        except DataError as error:
            error.problem = re.sub(r"^line ", "row ", error.problem)
            raise
    return replace(histories, line_word="row")


def _reader(text: str, options: DataOptions) -> Reader:
    if options.form is not None:
        return READERS[options.form]
    for title, signature in _UNSUPPORTED.items():
        if re.search(signature, text.lstrip()[:10_000], re.IGNORECASE):
            raise DataError(
                f"it looks like {title}, which is not supported",
                'Write a history on each line, as in "0110 3;".',
            )
    return next(reader for reader in READERS.values() if reader.recognises(text))
