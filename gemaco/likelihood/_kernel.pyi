from typing import Any

from gemaco.arrays import Floats

class Kernel:
    def __init__(self, **arrays: Any) -> None: ...
    def run(
        self, coefficients: Floats, weights: Floats, gradient: Floats, logs: Floats | None = None
    ) -> float: ...

class Climb:
    evaluations: int
    def __init__(self, kernel: Kernel, weights: Floats, *basis_and_stop: Any) -> None: ...
    def run(self, point: Floats, tolerance: float, iterations: int) -> float: ...
