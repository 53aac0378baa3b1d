"""Draws the data of the examples. Run it as `python examples/simulate.py` to write them again."""

from collections import Counter
from itertools import product
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def dipper(random: np.random.Generator) -> str:
    """Seven years, two sexes that do not differ, and floods in the second and third intervals."""
    survival = [0.62, 0.42, 0.42, 0.62, 0.62, 0.62]
    counts: list[Counter[str]] = [Counter(), Counter()]
    for sex, first, _ in product(range(2), range(7), range(35)):
        history, alive = "0" * first + "1", True
        for interval in range(first, 6):
            alive &= random.random() < survival[interval]
            history += "1" if alive and random.random() < 0.9 else "0"
        counts[sex][history] += 1
    return _inp("survival 0.62, or 0.42 in a flood; detection 0.9. Counts: males, females.", counts)


def gull(random: np.random.Generator) -> str:
    """Case 3 of the simulation study of Péron et al. (2010). A bird that comes back draws new classes."""
    survival, decline = (0.8, 0.5), (0.033, 0.021)
    detection, confirmation, movement = (0.5, 0.1), (0.8, 0.2), (0.4, 0.1)
    counts: Counter[str] = Counter()
    for first, s, d, e, _ in product(range(20), range(2), range(2), range(2), range(50)):
        history, alive, present = "0" * first, True, True
        for age in range(20 - first):
            if age:
                alive &= random.random() < survival[s] - decline[s] * (age - 1)
                if random.random() < movement[e]:
                    present = not present
                    if present:
                        d, e = int(random.integers(2)), int(random.integers(2))
            if alive and present and (not age or random.random() < detection[d]):
                history += "1" if random.random() < confirmation[d] else "2"
            else:
                history += "0"
        counts[history] += 1
    return _inp("0 not seen, 1 seen and confirmed breeding, 2 seen.", [counts])


def known_age(random: np.random.Generator) -> str:
    """Birds marked at ages 1 to 6. Survival is 0.65 at age 1, then 0.85, falling from age 7."""
    counts: Counter[tuple[str, int]] = Counter()
    for first, marked, _ in product(range(11), range(1, 7), range(40)):
        history, alive = "0" * first + "1", True
        for age in range(marked, marked + 11 - first):
            logit = 0.619 if age == 1 else 1.735 - 0.25 * max(age - 6, 0)
            alive &= random.random() < 1 / (1 + np.exp(-logit))
            history += "1" if alive and random.random() < 0.6 else "0"
        counts[history, marked] += 1
    rows = [f"{history},{marked},{count}\n" for (history, marked), count in sorted(counts.items())]
    return "".join(["ch,marked_at,freq\n", *rows])


def _inp(about: str, counts: list[Counter[str]]) -> str:
    histories = sorted(set().union(*counts), reverse=True)
    rows = [f"{history} {' '.join(str(group[history]) for group in counts)};\n" for history in histories]
    return "".join([f"/* Simulated data: {about} */\n", *rows])


if __name__ == "__main__":
    files = {"dipper/dipper.inp": dipper, "gull/gull.inp": gull, "gull/known-age.csv": known_age}
    for name, draw in files.items():
        (HERE / name).write_text(draw(np.random.default_rng(2010)), encoding="utf-8", newline="\n")
