"""A table of text, ready for any face to lay out."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    align: str
    """A letter for each column: l or r."""
    rows: Sequence[Sequence[str]]
    notes: Sequence[str] = field(default=())

    def as_text(self, delimiter: str) -> str:
        """For a spreadsheet. A cell that it would run as a formula gets a leading apostrophe."""
        sheet = io.StringIO()
        rows = [self.header, *self.rows] if self.header else self.rows
        csv.writer(sheet, delimiter=delimiter, lineterminator="\n").writerows(
            map(_inert, row) for row in rows
        )
        return sheet.getvalue()

    def without_empty_columns(self) -> "Table":
        kept = [k for k in range(len(self.header)) if any(row[k] for row in self.rows)]
        return Table(
            self.title,
            [self.header[k] for k in kept],
            "".join(self.align[k] for k in kept),
            [[row[k] for k in kept] for row in self.rows],
            self.notes,
        )


def _inert(text: str) -> str:
    live = re.match(r"\s*[-=+@]", text) and not re.fullmatch(r"-[0-9.]+(e[-+][0-9]+)?", text)
    return "'" + text if live else text


def decimal(value: float | None, places: int) -> str:
    return "" if value is None or not math.isfinite(value) else f"{value:z.{places}f}"
