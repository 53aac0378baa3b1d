"""The distinct probabilities of a model, with their values and gradients at any point."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gemaco.arrays import Floats, Ints
from gemaco.likelihood.rows import RowSet
from gemaco.model.design import StepDesign


@dataclass(frozen=True, eq=False)
class Parameter:
    """Cells of one step that have the same probability whatever the coefficients."""

    step: StepDesign
    cells: Ints
    complement: bool
    rows: RowSet
    row: int
    place: int


def parameters_of(step: StepDesign, sets: list[RowSet]) -> list[Parameter]:
    """In the order of their first cells, complements last. Rows with an unselected cell have none."""
    found: dict[Hashable, tuple[list[Ints], RowSet, int, int]] = {}
    for rows in sets:
        width = rows.eta.shape[1]
        if width == 1:
            continue
        usable = np.flatnonzero(~step.unselected[rows.cells].any(axis=1))
        order = usable[np.argsort(rows.kind[usable], kind="stable")]
        kinds, starts = np.unique(rows.kind[order], return_index=True)
        fixed, positive = np.nan_to_num(rows.fixed, nan=-1), rows.positive
        for row, members in zip(kinds.tolist(), np.split(order, starts[1:]), strict=False):
            states = list(
                zip(*(table[row].tolist() for table in (rows.eta, fixed, rows.excluded)), strict=True)
            )
            whole_row = tuple(sorted(states))
            for place, state in enumerate(states):
                key: Hashable = (state, whole_row)
                if not positive[row, place] or positive[row].sum() == 1:
                    key = float(positive[row, place])
                elif state[1] >= 0 and not rows.excluded[row].any():
                    key = state[1]
                entry = found.setdefault((key, place == width - 1), ([], rows, row, place))
                entry[0].append(rows.cells[members, place])
    parameters = [
        Parameter(step, np.sort(np.concatenate(cells)), place == rows.eta.shape[1] - 1, rows, row, place)
        for cells, rows, row, place in found.values()
    ]
    return sorted(parameters, key=lambda parameter: (parameter.complement, parameter.cells[0]))


def values_at(parameters: list[Parameter], eta: Floats) -> tuple[Floats, Floats, sparse.csr_array]:
    """Each probability (per unit time), one minus it, and the gradient of its logit in the predictors."""
    padded = np.append(eta, 0)
    by_set = {rows: _row_values(rows, padded) for rows in {parameter.rows for parameter in parameters}}
    values, rests = np.zeros((2, len(parameters)))
    slopes, places = [np.zeros(0)], [np.zeros(0, np.int64)]
    for k, parameter in enumerate(parameters):
        value, rest, slope = (table[parameter.row, parameter.place] for table in by_set[parameter.rows])
        values[k], rests[k] = value, rest
        predictors = parameter.rows.eta[parameter.row]
        slopes.append(slope[predictors >= 0])
        places.append(predictors[predictors >= 0])
    arrays = np.concatenate(slopes), np.concatenate(places), np.cumsum([len(row) for row in places])
    return values, rests, sparse.csr_array(arrays, shape=(len(parameters), len(eta)))


def _row_values(rows: RowSet, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """One minus a cell is summed from the other cells, so that it stays exact beside a boundary."""
    shared = np.isnan(rows.fixed)
    logits = np.where(shared, eta[rows.eta], -np.inf)
    top = np.where(shared.any(axis=1), logits.max(axis=1), 0)[:, None]
    share = _normalised(np.where(shared, np.exp(np.maximum(logits - top, -700)), 0))
    value = np.where(shared, share * rows.share[:, None], rows.fixed) * ~rows.excluded
    value = np.where(rows.excluded.any(axis=1, keepdims=True), _normalised(value), value)

    identity = np.eye(value.shape[1])
    others = value[:, None, :] * (1 - identity)
    log_slope = shared[:, :, None] * (identity - share[:, None, :])
    rest = others.sum(axis=2)
    # Rescaling multiplies a cell and the rest of its row alike, so it cancels from the logit.
    slope = (log_slope - _normalised(others) @ log_slope) * ((value > 0) & (rest > 0))[:, :, None]
    return value, rest, slope


def _normalised(weights: Floats) -> Floats:
    totals = weights.sum(axis=-1, keepdims=True)
    return np.asarray(weights / np.where(totals > 0, totals, 1))
