"""The likelihood of one model on one data set."""

import numpy as np
from numpy.typing import ArrayLike

from gemaco.arrays import Floats
from gemaco.errors import ModelError, counted
from gemaco.likelihood.gaps import check_missing_covariates, check_unselected, filled
from gemaco.likelihood.program import Program
from gemaco.likelihood.rows import Rows
from gemaco.likelihood.sample import sample_of, term_values
from gemaco.model.design import Design


def compile_design(design: Design) -> Program:
    """Refuses a model that cannot give every history a probability."""
    sample = sample_of(design)
    program = Program(design, sample, Rows(design), term_values(design, filled(sample.covariates)))
    check_unselected(program)
    check_missing_covariates(program)
    return program


class Likelihood:
    """Call it with coefficients on the link scale, for the deviance and its gradient."""

    def __init__(self, program: Program) -> None:
        self._program = program

    @property
    def labels(self) -> list[tuple[str, str]]:
        """The step and the label of each coefficient, in order."""
        return self._program.design.labels

    def __call__(self, coefficients: ArrayLike) -> tuple[float, Floats]:
        values = np.ascontiguousarray(coefficients, np.float64)
        if values.shape != (self._program.size,):
            raise ModelError(
                f"{counted(values.size, 'value')} given, but the model has "
                f"{counted(self._program.size, 'coefficient')}",
                'Give one for each, in a flat list. "gemaco design" shows them.',
            )
        return self._program.deviance(values)

    def __repr__(self) -> str:
        name = self._program.design.specification.model.name
        return f'<Likelihood of "{name}": {counted(self._program.size, "coefficient")}>'
