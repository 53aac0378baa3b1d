"""Compiles a design and its data into a kernel, and calls it in terms of histories."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from gemaco.arrays import Floats
from gemaco.likelihood._kernel import Climb, Kernel
from gemaco.likelihood.matrices import Matrices, equal_start
from gemaco.likelihood.moves import moves_of
from gemaco.likelihood.rows import Rows
from gemaco.likelihood.sample import Sample
from gemaco.likelihood.tape import Tape
from gemaco.likelihood.trees import trees_of
from gemaco.model.design import Design

Climber = Callable[[Floats, float, int], tuple[float, Floats, int]]
"""From a point, a tolerance and the most iterations, to the deviance, the point and the gradients used."""


class Program:
    def __init__(self, design: Design, sample: Sample, rows: Rows, terms: Floats) -> None:
        """`terms` has a row for each of the sample's profiles."""
        self.design, self.sample, self.rows, self.terms = design, sample, rows, terms
        self.size = rows.size
        structure = design.specification.structure
        arrays, cell_varies = rows.arrays()
        tape = Tape(cell_varies)
        moves = moves_of(design, sample, Matrices(design, rows.values(design), tape), tape)
        self._trees = trees_of(
            sample, moves, len(structure.states), divide_by_first=structure.condition == "first-event"
        )
        self._arrays = arrays | tape.arrays() | self._trees.arrays
        self._kernel = Kernel(terms=terms, **self._arrays)
        self._log_start = math.log(equal_start(design))
        self._weights = self._by_terminal(-2 * sample.count)
        self._constant = -2 * self._log_start * float(sample.count.sum())

    def deviance(self, coefficients: Floats) -> tuple[float, Floats]:
        """With its gradient. Infinite, with a gradient of NaN, where a history's probability is 0."""
        gradient = np.empty(self.size)
        total = self._kernel.run(coefficients, self._weights, gradient)
        if not math.isfinite(total):
            return math.inf, np.full(self.size, np.nan)
        return total + self._constant, gradient

    def climber(self, origin: Floats, basis: sparse.csr_array, stop: np.ndarray) -> Climber:
        """Lowers the deviance over points whose coefficients are `origin + basis @ point`."""
        rows = basis.indptr.astype(np.int64), basis.indices.astype(np.int64), basis.data

        def climb(point: Floats, tolerance: float, iterations: int) -> tuple[float, Floats, int]:
            run, point = Climb(self._kernel, self._weights, origin, *rows, stop), point.copy()
            return run.run(point, tolerance, iterations) + self._constant, point, run.evaluations

        return climb

    @property
    def cost(self) -> int:
        """Roughly the multiplications in one gradient: a measure of time that is the same on any machine."""
        arrays = self._arrays
        entries = np.diff(arrays["move_start"])[arrays["node_move"]].sum() + 3 * len(arrays["node_move"])
        varying_rows = len(arrays["row_order"]) - arrays["common_rows"]
        return int(entries + 10 * (arrays["common_rows"] + varying_rows * len(self.terms)))

    def score(self, coefficients: Floats, weights: Floats) -> Floats:
        """The gradient of the sum of weight * log P over the sample's histories."""
        gradient = np.empty(self.size)
        self._kernel.run(coefficients, self._by_terminal(weights), gradient)
        return gradient

    def log_probabilities(self, coefficients: Floats, terms: Floats | None = None) -> Floats:
        """Of the sample's histories, if need be with other values of the terms."""
        kernel = self._kernel if terms is None else Kernel(terms=terms, **self._arrays)
        logs = np.empty(self._trees.terminals)
        kernel.run(coefficients, self._weights, np.empty(self.size), logs)
        opening = self._trees.opening
        return logs[self._trees.whole] + (self._log_start if opening is None else -logs[opening])

    def _by_terminal(self, weights: Floats) -> Floats:
        trees = self._trees
        total = np.bincount(trees.whole, weights, trees.terminals)
        if trees.opening is not None:
            total -= np.bincount(trees.opening, weights, trees.terminals)
        return np.asarray(total, np.float64)
