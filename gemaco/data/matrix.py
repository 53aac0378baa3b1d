"""A bare matrix: a row of events per history, then perhaps counts and other columns."""

from gemaco.data import fields
from gemaco.data.fields import Column, Sheet
from gemaco.data.options import DataOptions
from gemaco.data.text import split_rows
from gemaco.errors import DataError, counted

_SETTLE = 'Give the number of "occasions" to settle it.'


def read(text: str, options: DataOptions) -> Sheet:
    rows = split_rows(text.replace(";\n", "\n").rstrip("; \n"))
    lines = [line for line, _ in rows]
    columns = fields.to_columns(rows)
    labels: dict[str, Column] = {}
    while len(columns) > 2 and _is_text(columns[-1]) and len(columns) != options.occasions:
        labels = {f"column{len(columns)}": columns.pop(), **labels}
    covariates = list(options.covariates or ())
    occasions, warnings = _occasions(columns[: len(columns) - len(covariates)], options)
    groups = len(columns) - len(covariates) - occasions
    if groups < 0 or occasions < 0 or (options.groups and groups != len(options.groups)):
        raise DataError(
            f"its {counted(len(columns), 'column')} do not match the occasions, groups and covariates given",
            "A row holds the events, then a count for each group, then the covariates.",
        )
    names = options.groups or [str(k + 1) for k in range(groups)]
    rest = dict(zip(covariates, columns[occasions + groups :], strict=True))
    remarks = [f'"{name}" holds text, which "group_by" can use.' for name in labels]
    if groups:
        remarks.append(f"The {counted(groups, 'column')} after the {occasions} occasions: read as counts.")
    return Sheet(
        lines,
        fields.spaced_events(columns[:occasions], lines),
        {name: fields.counts(column, lines) for name, column in zip(names, columns[occasions:], strict=False)}
        or fields.unit_counts(len(lines)),
        {name: fields.numbers(column, lines, f'the covariate "{name}"') for name, column in rest.items()},
        rest | labels,
        remarks,
        warnings,
        groups,
    )


def _is_text(column: Column) -> bool:
    """Letters can be events too, but an occasion has a "0" or a "." somewhere."""
    return not any(fields.is_number(text) or text == "." for text in set(column))


def _occasions(columns: list[Column], options: DataOptions) -> tuple[int, list[str]]:
    """How many of the columns are occasions, and a warning if that is in doubt."""
    if isinstance(options.occasions, int):
        return options.occasions, []
    if options.occasions is not None:
        raise DataError('a bare matrix has no column names for "occasions"', "Give their number.")
    if options.groups:
        return len(columns) - len(options.groups), []
    if len(columns) < 3:
        return len(columns), []
    found = [{fields.event_code(text) for text in set(column)} - {"."} for column in columns]
    warnings = [
        f"Column {k + 1} is read as an occasion, but most of its values occur in no other. {_SETTLE}"
        for k in (0, len(found) - 2)
        if len(found[k] - set().union(*found[:k], *found[k + 1 : -1])) > max(1, len(found[k]) // 2)
    ]
    unseen = found[-1] - set().union(*found[:-1])
    if not unseen:
        if "0" not in found[-1]:
            warnings.append(f"The last column is read as an occasion, but could be a count. {_SETTLE}")
        return len(columns), warnings
    if "0" in found[-1]:
        warnings.append(
            f"The last column is read as a count, because only it holds {min(unseen)}, so its rows with "
            f"0 stand for nobody. It could be an occasion. {_SETTLE}"
        )
    return len(columns) - 1, warnings
