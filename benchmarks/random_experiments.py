"""What `process` makes of simulated experiments drawn at random.

    python benchmarks/random_experiments.py [COUNT]

Each is processed with no flags, first with noise alone and then with an axion. Every other axion is at an SNR
near a limit's, and the rest are at 15, which pins their coupling.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from halobpm.common.wording import aligned

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from experiments import Outcome, outcome


def share(name: str, flags: list[bool], target: str = "") -> list[str]:
    return [name, f"{sum(flags)} of {len(flags)}, {np.mean(flags):.1%}", target]


def fitted(name: str, found: list[Outcome]) -> list[str]:
    shares, snrs = np.array([(each.fitted_share, each.snr) for each in found]).T
    known = np.isfinite(shares)
    mean = np.average(shares[known], weights=snrs[known] ** 2)
    error = np.linalg.norm((shares - mean)[known] * snrs[known] ** 2) / np.sum(snrs[known] ** 2)
    return [name, f"{mean:.3f} ± {error:.3f}", "1 ± 0.03"]


def main(count: int) -> None:
    found = []
    for seed in range(count):
        with tempfile.TemporaryDirectory() as folder:
            found.append(outcome(1000 + seed, Path(folder), snr=15 if seed % 2 else None))
    weak, strong = found[::2], found[1::2]
    rows = [
        ["Simulated experiments", "Result", "Target"],
        share("Noise is an excess", [each.noise_verdict == "excess" for each in found], "≤ 5%"),
        share("Noise is unreliable", [each.noise_verdict == "unreliable" for each in found]),
        share("An axion is unreliable", [each.axion_verdict == "unreliable" for each in found]),
        share("A weak axion is excluded", [each.is_missed for each in weak], "≤ 10%"),
        share("A strong axion is an excess", [each.axion_verdict == "excess" for each in strong]),
        fitted("Fitted g² of the weak, over the true", weak),
        fitted("Fitted g² of the strong", strong),
    ]
    print(aligned(rows))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
