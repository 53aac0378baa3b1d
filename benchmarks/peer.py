"""Times gemaco beside a hand-written TMB model, in one run and on one core.

    python benchmarks/peer.py [--reference FOLDER] [CASE ...]

FOLDER holds `bench/peer.R` and the projects in `cases/`; running the peer needs R with TMB. Without them,
gemaco is timed alone, on the examples that ship with it.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import time
import timeit
from pathlib import Path

import numpy as np

import gemaco

ROOT = Path(__file__).resolve().parent.parent
CASES = {"gull": "senescence", "geese": "by site and year", "cjs-covariate": "year and size"}
EXAMPLES = {"dipper": "survival(t) detection(t)", "gull": "SDE + age"}


def measure(path: Path, model: str) -> dict[str, float]:
    """As the peer does: the best of three rounds of gradients, and one whole fit from data in memory."""
    project = gemaco.load(path)
    started = time.perf_counter()
    fit = project.fit(model, starts=10, jobs=1)
    fit_seconds = time.perf_counter() - started
    likelihood = project.likelihood(model)
    points = np.random.default_rng(1).normal(0, 0.1, (400, fit.parameters))
    seconds = min(timeit.repeat(lambda: [likelihood(point) for point in points], number=1, repeat=3))
    return {"deviance": fit.deviance, "gradient_us": 1e6 * seconds / len(points), "fit_s": fit_seconds}


def run_peer(script: Path, case: str) -> dict[str, float]:
    done = subprocess.run(["Rscript", script, case], capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"The peer failed. It needs R's TMB package and a C++ compiler.\n{done.stderr[-800:]}")
    return json.loads(done.stdout.splitlines()[-1])


def show(case: str, program: str, result: dict[str, float]) -> None:
    deviance, gradient, fit = (result[key] for key in ("deviance", "gradient_us", "fit_s"))
    print(f"{case:14}{program:8}{deviance:14.4f}{gradient:12.1f} us{fit:10.3f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--reference", type=Path, default=ROOT.parent / "shared", metavar="FOLDER")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown case: {', '.join(unknown)}")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    script = options.reference / "bench" / "peer.R"
    has_peer = script.is_file() and shutil.which("Rscript")
    if not has_peer:
        missing = "Rscript" if script.is_file() else script
        print(f"There is no peer ({missing} was not found), so gemaco is timed alone on its examples.")
    print(f"{'':22}{'deviance':>14}{'gradient':>15}{'whole fit':>12}")
    if not has_peer:
        for name, model in EXAMPLES.items():
            show(name, "gemaco", measure(ROOT / "examples" / name / f"{name}.toml", model))
        return
    for case in options.cases or CASES:
        peer = run_peer(script, case)
        ours = measure(options.reference / "cases" / f"{case}.toml", CASES[case])
        show(case, "TMB", peer)
        show(case, "gemaco", ours)
        gradient, fit = (peer[key] / ours[key] for key in ("gradient_us", "fit_s"))
        print(f"{case:14}{'TMB / gemaco':22}{gradient:12.1f} x {fit:10.1f} x")
        if ours["deviance"] > peer["deviance"] + 0.01:
            print(f"{case}: gemaco did not reach the peer's deviance, so the whole fits are not comparable.")


if __name__ == "__main__":
    main()
