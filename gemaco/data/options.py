"""The options that settle how encounter histories are read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Form = Literal["mark", "matrix", "table"]


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """The keys of `[data]`, other than `file`. The manual's page on data describes each."""

    form: Form | None = None
    groups: Sequence[str] | None = None
    covariates: Sequence[str] | None = None
    group_by: str | Sequence[str] = ()
    occasions: int | Sequence[str | int] | None = None
    count: str | None = None
    intervals: Sequence[float] | None = None
    age_at_marking: str | Sequence[int] | None = None
