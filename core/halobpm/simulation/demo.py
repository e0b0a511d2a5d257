"""The simulated demo run, built from the recipe in data/demo.toml."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Floats
from ..exclusion import THRESHOLD
from ..run import Run
from ._scan import correlated_noise, plant_peak, rescan_response, stacked, uneven_profile

_INITIAL, _RESCAN, _EXTRA = "1", "2", "extra"


def _recipe() -> dict[str, Any]:
    installed = Path(__file__).with_name("demo.toml")
    path = installed if installed.exists() else Path(__file__).parents[3] / "data" / "demo.toml"
    return tomllib.loads(path.read_text(encoding="utf-8"))


def paper_adjustments() -> dict[str, Any]:
    """The settings that do to the demo what the paper does for the dashed curve of its figure 3b."""
    recipe = _recipe()
    resets = [f"{recipe[feature]['frequency_hz']}" for feature in ("near_miss", "unrescanned")]
    return {"reset": resets, "drop_scan": [_EXTRA]}


def demo_run() -> Run:
    """A seeded simulation shaped like the HAYSTAC run of arXiv:2003.08510. It holds no axion."""
    recipe = _recipe()
    rng = np.random.default_rng(recipe["seed"])
    grid, line = recipe["bins"], recipe["bins"]["line"]
    frequency = np.arange(grid["first_hz"], grid["last_hz"], grid["spacing_hz"], dtype=float)
    scanned = (frequency < grid["gap_hz"][0]) | (frequency > grid["gap_hz"][1])
    sensitivity = _sensitivity(rng, frequency, recipe)
    initial, rescan, extra = (correlated_noise(rng, len(frequency), line) for _ in range(3))

    near_miss, unrescanned, spikes = recipe["near_miss"], recipe["unrescanned"], recipe["spikes"]
    for excess, at_hz, value in [
        (initial, near_miss["frequency_hz"], near_miss["excess"][0]),
        (rescan, near_miss["frequency_hz"], near_miss["excess"][1]),
        (initial, unrescanned["frequency_hz"], unrescanned["excess"]),
        *((initial, *spike) for spike in zip(spikes["frequency_hz"], spikes["excess"], strict=True)),
    ]:
        plant_peak(excess, int(frequency.searchsorted(at_hz)), value, line)
    veto = np.any(
        [abs(frequency - at) <= spikes["veto_half_width_hz"] for at in spikes["frequency_hz"]], axis=0
    )

    overlooked = abs(frequency - unrescanned["frequency_hz"]) <= len(line) * grid["spacing_hz"]
    clicks = frequency[(initial >= THRESHOLD) & scanned & ~veto & ~overlooked]
    rescanned = rescan_response(frequency, clicks, **recipe["rescan"]) * ~overlooked
    in_extra = np.any(
        [(low <= frequency) & (frequency <= high) for low, high in recipe["extra_scan"]["bands_hz"]], 0
    )

    scans = []
    for label, excess, response in (
        (_INITIAL, initial, np.ones(len(frequency))),
        (_RESCAN, rescan, rescanned),
        (_EXTRA, extra, in_extra * recipe["extra_scan"]["relative_sensitivity"]),
    ):
        columns = (frequency, excess, sensitivity * response, np.full(len(frequency), label), veto)
        scans.append([column[scanned & (response > 0)] for column in columns])
    return Run(*stacked(scans), name=recipe["name"], simulated=True)


def _sensitivity(rng: np.random.Generator, frequency: Floats, recipe: dict[str, Any]) -> Floats:
    shape = recipe["sensitivity"]
    profile = uneven_profile(rng, frequency, **shape)

    # Bend the profile smoothly, so that it passes through the unrescanned bin's stated sensitivity.
    pinned = recipe["unrescanned"]
    distance = (frequency - pinned["frequency_hz"]) / shape["edge_width_hz"]
    needed = pinned["sensitivity"] / profile[frequency.searchsorted(pinned["frequency_hz"])]
    return profile * needed ** np.exp(-(distance**2))
