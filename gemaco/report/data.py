"""The summary of a data file: tables for people, and a record for JSON."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gemaco.data.histories import MISSING, NOT_SEEN, Histories
from gemaco.report.table import Table


def data_tables(histories: Histories) -> Iterator[Table]:
    count = histories.count
    facts = {
        "individuals": f"{histories.individuals:,}",
        "occasions": str(histories.occasions),
        "encounters": f"{histories.encounters:,}",
        "events": " ".join(histories.codes),
        "removed at last capture": f"{count[histories.removed].sum():,}",
    }
    if unsurveyed := int((histories.events == MISSING).sum(axis=1) @ count):
        facts['with no survey (".")'] = f"{unsurveyed:,} entries"
    if never := int(count[~histories.seen.any(axis=1)].sum()):
        facts["never seen"] = f"{never:,}"
    if histories.intervals:
        facts["intervals"] = " ".join(f"{length:g}" for length in histories.intervals)
    if (ages := histories.age_at_marking) is not None:
        facts["age at marking"] = f"{ages.min()} to {ages.max()}"
    notes = [*histories.remarks]
    if NOT_SEEN not in histories.codes:
        notes.append(f'No history has a "{NOT_SEEN}", so every event is counted as an encounter.')
    yield Table(f"{histories.source}, read as a {histories.form}", [], "ll", list(facts.items()), notes)
    yield Table(
        "Groups",
        ["", "name", "individuals"],
        "rlr",
        [
            [f"g({k})", name, f"{size:,}"]
            for k, (name, size) in enumerate(zip(histories.groups, histories.group_sizes, strict=True), 1)
        ],
    )
    if histories.covariates:
        yield Table(
            "Individual covariates",
            ["", "name", "least", "mean", "greatest", "missing"],
            "rlrrrr",
            [
                [f"xind({k})", name, *_spread(values, count)]
                for k, (name, values) in enumerate(histories.covariates.items(), 1)
            ],
        )


def _spread(values: np.ndarray, count: np.ndarray) -> list[str]:
    known = ~np.isnan(values)
    missing = f"{count[~known].sum():,}"
    if not known.any():
        return ["", "", "", missing]
    values = values[known]
    return [
        *(f"{x:.6g}" for x in (values.min(), np.average(values, weights=count[known]), values.max())),
        missing,
    ]


def data_record(histories: Histories) -> dict[str, Any]:
    return {
        "form": histories.form,
        "individuals": histories.individuals,
        "occasions": histories.occasions,
        "encounters": histories.encounters,
        "removed": int(histories.count[histories.removed].sum()),
        "events": list(histories.codes),
        "groups": [
            {"name": name, "individuals": size}
            for name, size in zip(histories.groups, histories.group_sizes, strict=True)
        ],
        "covariates": list(histories.covariates),
        "notes": [*histories.remarks, *histories.warnings],
    }
