"""Shares work between histories: a tree of prefixes up to the last sighting, and a tree of tails after it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gemaco.arrays import Ints, distinct
from gemaco.likelihood.moves import Moves
from gemaco.likelihood.sample import Sample


@dataclass(frozen=True, eq=False)
class Trees:
    arrays: dict[str, Any]
    whole: Ints
    """Each history's terminal."""
    opening: Ints | None
    """The terminal of each history's first event alone, where its probability is divided by that."""
    terminals: int


class _Nodes:
    def __init__(self, sample: Sample, moves: Moves) -> None:
        self.sample, self.moves = sample, moves
        self.count = 1
        self.found = [np.zeros((3, 1), np.int64)]

    def extend(self, at: Ints, histories: Ints, occasion: Ints | int) -> None:
        """Take those histories one move on from the nodes that they are `at`."""
        move = self.moves.taken[occasion, histories].astype(np.int64)
        keys = np.array([self.sample.profile[histories], move, at[histories]])
        own, kind = distinct(*keys)
        self.found.append(keys[:, own])
        at[histories] = self.count + kind
        self.count += len(own)


def trees_of(sample: Sample, moves: Moves, states: int, *, divide_by_first: bool) -> Trees:
    nodes = _Nodes(sample, moves)
    everyone = np.arange(len(sample.record))
    head, tail = np.zeros_like(everyone), np.zeros_like(everyone)
    nodes.extend(head, everyone, sample.first)
    opening = head.copy()
    # Both trees grow by distance from their root, so cohorts share nodes wherever their matrices agree.
    for depth in range(1, (sample.last - sample.first).max() + 1):
        going = np.flatnonzero(sample.first + depth <= sample.last)
        nodes.extend(head, going, sample.first[going] + depth)
    for depth in range((sample.end - sample.last).max()):
        going = np.flatnonzero(sample.end - depth > sample.last)
        nodes.extend(tail, going, sample.end[going] - depth)

    profile, move, parent = np.hstack(nodes.found)
    order = np.argsort(profile, kind="stable")
    renumbered = np.argsort(order)
    profiles = np.arange(len(sample.covariates) + 1)
    width = moves.width[move[order]]
    width[0] = states

    owner = sample.profile
    if divide_by_first:
        head, tail, owner = np.append(head, opening), np.append(tail, 0 * tail), np.tile(owner, 2)
    own, terminal = distinct(owner, renumbered[head], renumbered[tail])
    arrays = {
        "move_start": moves.start,
        "move_entries": np.column_stack([moves.source, moves.target, moves.value]).astype(np.int32),
        "node_start": np.concatenate([[0], np.cumsum(width)]),
        "node_parent": renumbered[parent[order]].astype(np.int32),
        "node_move": move[order].astype(np.int32),
        "profile_nodes": np.maximum(np.searchsorted(profile[order], profiles), 1),
        "terminal_head": renumbered[head[own]].astype(np.int32),
        "terminal_tail": renumbered[tail[own]].astype(np.int32),
        "profile_terminals": np.searchsorted(owner[own], profiles),
    }
    return Trees(arrays, terminal[everyone], terminal[len(everyone) :] if divide_by_first else None, len(own))
