"""Each occasion of each history as a move: a transition and an event, on the states still possible.

A sighting rules out most states, and so does being seen later. A move holds only the entries between
the states possible before it and those possible after.
"""

from dataclasses import dataclass

import numpy as np

from gemaco.arrays import Flags, Ints, distinct
from gemaco.errors import ModelError
from gemaco.likelihood.matrices import Matrices
from gemaco.likelihood.sample import Sample
from gemaco.likelihood.tape import ZERO, Tape
from gemaco.model.design import Design


@dataclass(frozen=True, eq=False)
class Moves:
    taken: np.ndarray
    """Occasions by histories: the move, or -1 outside the history."""
    start: Ints
    """Where each move's entries start. An entry's places are among the possible states."""
    source: Ints
    target: Ints
    value: Ints
    width: Ints
    """How many states each move ends on."""


@dataclass(frozen=True, eq=False)
class _Shape:
    """What moves have in common if they differ only in their values."""

    rows: Ints
    columns: Ints
    before: Ints
    after: Ints
    backward: bool


class _Shapes:
    def __init__(self, transitions: Ints, matrices: Matrices) -> None:
        self.can_be_seen = matrices.can_be_seen
        self.transitions, self.transition_kind = _zero_patterns(transitions)
        self.events, self.event_kind = _zero_patterns(matrices.event.values)
        self.found: list[_Shape] = []
        self._supports: dict[tuple[int, ...], int] = {(0,): 0}
        self._known: dict[tuple[int, ...], tuple[int, int]] = {}

    def of(self, key: tuple[int, ...]) -> tuple[int, int]:
        """The number of a shape, and of the set of states that it ends on."""
        if key not in self._known:
            support, transition, matrix, event, phase = key
            before = np.array(list(self._supports)[support], np.int64)
            allowed = self.events[matrix][:, event] & (self.can_be_seen | (phase != _BEFORE_LAST))
            rows, columns = np.nonzero(self.transitions[transition][before] & allowed)
            after = np.unique(columns)
            self.found.append(_Shape(before[rows], columns, before, after, phase == _AFTER_LAST))
            ends_on = self._supports.setdefault(tuple(after.tolist()), len(self._supports))
            self._known[key] = len(self.found) - 1, ends_on
        return self._known[key]


_BEFORE_LAST, _LAST, _AFTER_LAST = range(3)


def moves_of(design: Design, sample: Sample, matrices: Matrices, tape: Tape) -> Moves:
    transitions = np.concatenate([matrices.initial.values, matrices.transition.values])
    shapes = _Shapes(transitions, matrices)
    taken = np.full((design.frame.occasions, len(sample.record)), -1, np.int32)
    support = np.zeros(len(sample.record), np.int64)
    found: list[Ints] = []
    count = 0
    for occasion in range(design.frame.occasions):
        active = np.flatnonzero((sample.first <= occasion) & (occasion <= sample.end))
        if not len(active):
            continue
        phase = np.sign(occasion - sample.last[active]) + 1
        event = sample.events[active, occasion].astype(np.int64)
        own, kind = distinct(sample.first[active], sample.stratum[active], support[active], event, phase)
        transition, matrix = _matrices_at(occasion, active[own], sample, matrices)
        keys = np.array(
            [
                support[active[own]],
                shapes.transition_kind[transition],
                shapes.event_kind[matrix],
                event[own],
                phase[own],
            ]
        )
        one, alike = distinct(*keys)
        shape, ends_on = np.array([shapes.of(tuple(key)) for key in keys[:, one].T.tolist()])[alike].T
        support[active] = ends_on[kind]
        taken[occasion, active] = count + kind
        found.append(np.array([shape, transition, matrix, event[own]]))
        count += len(own)

    table = np.hstack(found)
    dead_ends = np.append(np.array([not len(shape.after) for shape in shapes.found])[table[0]], False)
    if dead_ends.any():
        raise _impossible(np.flatnonzero(dead_ends[taken].any(axis=0)), design, sample, matrices, transitions)
    own, kind = distinct(*table)
    taken = np.append(kind, -1).astype(np.int32)[taken]
    return _with_entries(taken, table[:, own], shapes.found, transitions, matrices.event.values, tape)


def _matrices_at(occasion: int, histories: Ints, sample: Sample, matrices: Matrices) -> tuple[Ints, Ints]:
    """The transition into an occasion (or the initial vector, at the first), and its event matrix."""
    since, stratum = occasion - sample.first[histories], sample.stratum[histories]
    transition = matrices.initial.at(occasion + 1, np.ones_like(since), stratum)
    later = since > 0
    transition[later] = len(matrices.initial.values) + matrices.transition.at(
        occasion, since[later], stratum[later]
    )
    return transition, matrices.event.at(occasion + 1, since + 1, stratum)


def _with_entries(
    taken: np.ndarray, table: Ints, shapes: list[_Shape], transitions: Ints, events: Ints, tape: Tape
) -> Moves:
    """`table` is sorted by shape. A move in a tail runs backward, so its entries are transposed."""
    bounds = np.searchsorted(table[0], np.arange(len(shapes) + 1))
    sources, targets, left, right = [], [], [], []
    for shape, start, end in zip(shapes, bounds, bounds[1:], strict=False):
        _, transition, matrix, event = table[:, start:end, None]
        rows, columns = shape.rows, shape.columns
        source, target = np.searchsorted(shape.before, rows), np.searchsorted(shape.after, columns)
        if shape.backward:
            source, target = target, source
        # Along the diagonals, so that neighbouring entries seldom wait on the same sum.
        order = np.argsort(target - source, kind="stable")
        sources.append(np.tile(source[order], end - start))
        targets.append(np.tile(target[order], end - start))
        left.append(transitions[transition, rows[order], columns[order]].ravel())
        right.append(events[matrix, columns[order], event].ravel())
    a, b = np.concatenate(left), np.concatenate(right)
    lengths = np.array([len(shape.rows) for shape in shapes])[table[0]]
    return Moves(
        taken,
        np.concatenate([[0], np.cumsum(lengths)]),
        np.concatenate(sources),
        np.concatenate(targets),
        tape.multiply_add(a, b, np.full_like(a, ZERO)),
        np.array([len(shape.before if shape.backward else shape.after) for shape in shapes])[table[0]],
    )


def _zero_patterns(matrices: Ints) -> tuple[Flags, Ints]:
    possible = matrices != ZERO
    differing = possible[:, (possible != possible[0]).any(axis=0)].astype(np.int64)
    first, kind = distinct(np.zeros(len(possible), np.int64), *differing.T)
    return possible[first], kind


def _impossible(
    failed: Ints, design: Design, sample: Sample, matrices: Matrices, transitions: Ints
) -> ModelError:
    history = failed[sample.record[failed].argmin()]
    states = np.arange(transitions.shape[1]) == 0
    for occasion in range(sample.first[history], sample.end[history] + 1):
        (transition,), (matrix,) = _matrices_at(occasion, np.array([history]), sample, matrices)
        event = sample.events[history, occasion]
        states = (states @ (transitions[transition] != ZERO)) & (
            matrices.event.values[matrix, :, event] != ZERO
        )
        if not states.any():
            break
    record = sample.record[history]
    name = [*design.specification.structure.events, "."][event]
    more = f" ({len(failed) - 1:,} more histories fail too)" if len(failed) > 1 else ""
    return ModelError(
        f"the history {design.histories.written(record)} ({design.histories.place(record)}) is impossible: "
        f'no state gives the event "{name}" on occasion {occasion + 1}{more}',
        'Correct the history, or the "-" cells and fixed values that rule it out. '
        'Write "." for an occasion with no survey.',
    )
