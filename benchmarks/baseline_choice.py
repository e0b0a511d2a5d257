"""How often an axion changes the automatic baseline, or makes a run unreliable, in short simulated sets.

Each set is processed without an axion, and again with one at each SNR. Half of the sets have a resonance or a
ripple, many of them at the edge of what the usual filter can follow. It takes some minutes.

    python benchmarks/baseline_choice.py [SETS]
"""

import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from halobpm import analyze
from halobpm.processing import Processed, ProcessingSettings, process

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from raw_spectra import BROAD, at, spectra, write_set

SNRS = (10, 30)
KINDS = ("plain", "resonance", "ripple", "very short")


def setup(kind: str, rng: np.random.Generator) -> dict[str, Any]:
    sizes = {"count": int(rng.integers(2, 7)), "bins": int(rng.choice([600, 1024]))}
    if kind == "resonance":
        cavity = BROAD | {"loaded_q": float(rng.choice([5e4, 1e5, 1.5e5, 3e5, 6e5]))}
        dip = rng.choice([-1, 1]) * 10 ** rng.uniform(-3, -1)
        return sizes | {"cavity": cavity, "dip": dip, "step_hz": 20_370.0}
    if kind == "ripple":
        height, period_hz = 10 ** rng.uniform(-3.3, -1.8), rng.uniform(70e3, 160e3)
        return sizes | {"gain": lambda offset: 1 + height * np.cos(2 * np.pi * offset / period_hz)}
    if kind == "very short":
        return {"count": int(rng.integers(1, 4)), "bins": int(rng.choice([250, 400])), "step_hz": 20_370.0}
    return sizes


def processed(**given: Any) -> Processed:
    with tempfile.TemporaryDirectory() as folder:
        return process(write_set(Path(folder), spectra(**given)), ProcessingSettings(), workers=1)


def main(n_sets: int) -> None:
    tried, swayed, spoiled = Counter[str](), Counter[str](), Counter[str]()
    for seed in range(n_sets):
        kind, rng = KINDS[seed % len(KINDS)], np.random.default_rng(seed)
        given, axion_hz = setup(kind, rng) | {"seed": seed}, 5.7e9 + rng.uniform(-10e3, 40e3)
        quiet = processed(**given)
        was_sound = analyze(quiet.run).verdict != "unreliable"
        for snr in SNRS:
            coupling = (snr / at(quiet.run, axion_hz)[1]) ** 0.5
            # The lab line is always assumed, and the true one is another in half of the trials.
            loud = processed(**given, axions=[(axion_hz, coupling)], line=rng.choice(["lab", "rest"]))
            tried[kind] += 1
            swayed[kind] += loud.settings != quiet.settings
            spoiled[kind] += was_sound and analyze(loud.run).verdict == "unreliable"
    print("| Simulated sets | Axions | Changed the baseline | Made the run unreliable |\n|---|---|---|---|")
    for kind in KINDS:
        print(f"| {kind.capitalize()} | {tried[kind]} | {swayed[kind]} | {spoiled[kind]} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)
