"""Estimates on the probability scale, with their standard errors and status."""

import math

import numpy as np

from gemaco.arrays import Flags, Floats
from gemaco.inference.curvature import Top
from gemaco.inference.parameters import Parameter, parameters_of, values_at
from gemaco.inference.rank import Rank
from gemaco.inference.result import Coefficient, Estimate, Status
from gemaco.inference.surface import Surface
from gemaco.likelihood.program import Program
from gemaco.likelihood.sample import term_values
from gemaco.model.phrases import Describer

_NEAR_BOUNDARY = 1e-3
_ALONG_FLAT = 1e-3
"""A quantity is not held by the data if more than this part of its gradient lies in flat directions."""


class Uncertainty:
    def __init__(self, surface: Surface, top: Top, rank: Rank) -> None:
        self.surface, self.top, self.rank = surface, top, rank
        flat = top.flat(surface.size - rank.rank)
        self._flat = top.directions[:, flat]
        # The information is half the Hessian of the deviance.
        self._root = top.directions[:, ~flat] * np.sqrt(2 / top.curvatures[~flat])

    def covariance(self) -> Floats:
        root = self.surface.basis @ self._root
        return np.asarray(root @ root.T)

    def coefficients(self) -> list[Coefficient]:
        gradients = self.surface.basis.toarray()
        errors, loose = self._errors(gradients)
        loose |= self.rank.redundant(gradients)
        values = self.surface.coefficients(self.top.point)
        return [
            Coefficient(name, label, float(values[k]), None if loose[k] else float(errors[k]))
            for k, (name, label) in enumerate(self.surface.program.design.labels)
        ]

    def estimates(self, means: Floats) -> list[Estimate]:
        """For an individual with those values of the covariates."""
        program = self.surface.program
        parameters = [
            parameter
            for step, sets in zip(program.design.steps, program.rows.sets, strict=True)
            for parameter in parameters_of(step, sets)
        ]
        predictors = program.rows.at(term_values(program.design, means[None])[0]) @ self.surface.basis
        anywhere = (values_at(parameters, predictors @ self.rank.point)[2] @ predictors).toarray()
        fixed, redundant = np.linalg.norm(anywhere, axis=1) < 1e-12, self.rank.redundant(anywhere)
        values, rests, slopes = values_at(parameters, predictors @ self.top.point)
        errors, loose = self._errors((slopes @ predictors).toarray())

        describers = {(p.step, p.complement) for p in parameters}
        describe = {key: Describer(key[0].cells, key[0].cells.parameter != key[1]) for key in describers}
        result = []
        for k, parameter in enumerate(parameters):
            status = _status(fixed[k], redundant[k], loose[k], min(values[k], rests[k]))
            known = status == "estimated"
            cells, first = parameter.step.cells, parameter.cells[0]
            row, column, time, age, group = (int(cells.axis(a)[first]) for a in ("f", "to", "t", "a", "g"))
            result.append(
                Estimate(
                    name=parameter.step.name,
                    label=describe[parameter.step, parameter.complement](parameter.cells),
                    cell=(row, column, time, age, group),
                    source=_shared_name(parameter, "f"),
                    target=_shared_name(parameter, "to"),
                    complement=parameter.complement,
                    alternatives=parameter.rows.eta.shape[1] - 1,
                    value=float(values[k]),
                    logit=math.log(values[k]) - math.log(rests[k]) if known else None,
                    logit_se=float(errors[k]) if known else None,
                    status=status,
                )
            )
        return result

    def _errors(self, gradients: Floats) -> tuple[Floats, Flags]:
        along_flat = np.linalg.norm(gradients @ self._flat, axis=1)
        loose = along_flat > _ALONG_FLAT * np.linalg.norm(gradients, axis=1)
        return np.linalg.norm(gradients @ self._root, axis=1), loose


def covariate_means(program: Program) -> Floats:
    """Over the individuals in the likelihood that have a value."""
    sample = program.sample
    weights = np.bincount(sample.profile, sample.count)
    known = weights @ ~np.isnan(sample.covariates)
    return np.asarray(weights @ np.nan_to_num(sample.covariates) / np.maximum(known, 1))


def _status(fixed: bool, redundant: bool, loose: bool, from_edge: float) -> Status:
    if fixed:
        return "fixed"
    if redundant:
        return "redundant"
    if from_edge < (_NEAR_BOUNDARY if loose else 1e-250):
        return "boundary"
    # Loose inside the boundaries: another estimate at 0 or 1, say, has left this one with no animals.
    return "redundant" if loose else "estimated"


def _shared_name(parameter: Parameter, axis: str) -> str | None:
    cells = parameter.step.cells
    names, values = cells.names(axis), cells.axis(axis)[parameter.cells]
    return names[values[0] - 1] if names and not np.ptp(values) else None
