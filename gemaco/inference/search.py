"""The search for the highest peak.

Starts run in rounds of fixed size, and every decision is taken between rounds from counts of work,
never from the clock. So a seed gives one result, on any number of threads.
"""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gemaco.arrays import Floats
from gemaco.errors import ModelError
from gemaco.inference.result import SAME_PEAK
from gemaco.inference.starts import given_start, pulled_in, random_start
from gemaco.inference.surface import Summit, Surface

_TOLERANCE = 1e-5
_PULL_DEPTH = 3.0
_FIRST_ROUND, _LATER_ROUNDS = 4, 8
_MOST_STARTS = 1000


@dataclass(frozen=True)
class _Patience:
    """How many starts must fail to improve on the best: as many as `work` buys, within limits."""

    work: float
    fewest: int
    most: int

    def starts(self, work_per_start: float) -> float:
        return min(max(self.work / work_per_start, self.fewest), self.most)


# Work is in units of `Program.cost`; 1e8 of them take a core about a second.
_ONE_PEAK = _Patience(work=5e7, fewest=3, most=47)
_SEVERAL_PEAKS = _Patience(work=1.2e8, fewest=16, most=120)


@dataclass
class Peak:
    summit: Summit
    count: int = 0


@dataclass
class Search:
    surface: Surface
    peaks: list[Peak] = field(default_factory=list)
    """Best first."""
    starts: int = 0
    evaluations: int = 0
    _improved_at: int = 0
    _leads: list[tuple[float, Summit]] = field(default_factory=list)
    """Where each summit led once its extremes were pulled in, by its deviance."""

    def run(self, starts: int | None, seed: int, pool: Executor, progress: Callable[[int], None]) -> None:
        while (size := self._next_round(starts)) > 0:
            points = [self._start(seed, self.starts + k) for k in range(size)]
            summits = list(pool.map(partial(_climb, self.surface), points))
            new = []
            for summit in summits:
                if math.isfinite(summit.deviance) and self._lead(summit) is None:
                    self._leads.append((summit.deviance, summit))
                    new.append(summit)
            if new:
                released = list(pool.map(partial(_release, self.surface), new))
                self._leads[-len(new) :] = zip((summit.deviance for summit in new), released, strict=True)
                self.evaluations += sum(summit.evaluations for summit in released)
            for summit in summits:
                self._record(summit)
            progress(self.starts)
        if not self.peaks:
            raise ModelError(
                "at every start, some history had a probability too small to compute",
                'Give "start" values nearer to the answer, or allow more starts.',
            )

    def _start(self, seed: int, number: int) -> Floats:
        if number == 0 and (given := given_start(self.surface.program)) is not None:
            return self.surface.point(given)
        return random_start(self.surface, seed, number, self.peaks[0].summit.point if self.peaks else None)

    def _next_round(self, starts: int | None) -> int:
        size = _LATER_ROUNDS if self.starts else _FIRST_ROUND
        if starts is not None:
            return min(size, starts - self.starts)
        if not self.peaks:
            return size if self.starts < _SEVERAL_PEAKS.fewest else 0
        rule = _SEVERAL_PEAKS if len(self.peaks) > 1 else _ONE_PEAK
        patience = rule.starts(self.surface.program.cost * self.evaluations / self.starts)
        if self.peaks[0].count == 1:
            patience *= 2
        wanted = min(self._improved_at + math.ceil(patience), _MOST_STARTS) - self.starts
        return min(size, wanted + wanted % 2)

    def _lead(self, summit: Summit) -> Summit | None:
        return next((lead for deviance, lead in self._leads if abs(deviance - summit.deviance) < 1e-3), None)

    def _record(self, summit: Summit) -> None:
        self.starts += 1
        self.evaluations += summit.evaluations
        if (lead := self._lead(summit)) is None:
            return
        summit = min(summit, lead, key=lambda s: s.deviance)
        peak = next((p for p in self.peaks if abs(p.summit.deviance - summit.deviance) < SAME_PEAK), None)
        if peak is None:
            self.peaks.append(peak := Peak(summit))
        peak.count += 1
        peak.summit = min(peak.summit, summit, key=lambda s: s.deviance)
        self.peaks.sort(key=lambda p: p.summit.deviance)
        if peak is self.peaks[0] and peak.count == 1:
            self._improved_at = self.starts


def _climb(surface: Surface, point: Floats) -> Summit:
    """A start so wild that a probability underflows is drawn towards the centre."""
    for _ in range(5):
        summit = surface.climb(point, _TOLERANCE)
        if math.isfinite(summit.deviance):
            break
        point = point / 4
    return summit


def _release(surface: Surface, summit: Summit) -> Summit:
    """Climb again from inside the boundaries that a summit lies on, for as long as that gains."""
    evaluations = 0
    for _ in range(5):
        if np.array_equal(pulled_in(surface, summit.point, _PULL_DEPTH + 2), summit.point):
            break
        again = surface.climb(pulled_in(surface, summit.point, _PULL_DEPTH), _TOLERANCE)
        evaluations += again.evaluations
        gain = summit.deviance - again.deviance
        summit = again if gain > 0 else summit
        if gain < SAME_PEAK:
            break
    return Summit(summit.deviance, summit.point, evaluations)
