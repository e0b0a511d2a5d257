"""The model for raw spectra, written out as one dense least-squares fit to hold the fast form to."""

import numpy as np
from scipy import linalg
from scipy.interpolate import BSpline

from raw_spectra import line_shares, response


def splines(size, degree, n_pieces):
    knots = np.r_[[0] * degree, np.linspace(0, size, n_pieces + 1), [size] * degree]
    return BSpline(knots, np.eye(n_pieces + degree), degree)(np.arange(size) + 0.5)


def powers_of_z(row, orders):
    z = 1 / (1 + 2j * row["loaded_q"] * (row["frequency"] / row["cavity_frequency_hz"] - 1))
    return np.reshape([part(z**order) for order in orders for part in (np.real, np.imag)], (-1, len(z))).T


def dense_sums(
    rows, axions_hz, *, degree, smooth_pieces=1, gain_pieces=0, resonance=1, own_resonance=0, masks=()
):
    """x and η at each ν_a, from A = sᵀMr and B = sᵀMs. Each row is one of `raw_spectra.spectra`."""
    size = len(rows[0]["frequency"])
    own, shared, level, signal, usable = [], [], [], [], []
    for row in rows:
        frequency = row["frequency"]
        noise = ((frequency[1] - frequency[0]) * row["integration_time_s"]) ** -0.5
        gain = splines(size, 5, gain_pieces) if gain_pieces else np.empty((size, 0))
        own.append(np.c_[splines(size, degree, smooth_pieces), powers_of_z(row, range(1, own_resonance + 1))])
        shared.append(np.c_[gain, powers_of_z(row, range(own_resonance + 1, resonance + 1))] / noise)
        level.append(np.log(row["power"] / row["power"][0]) / noise)
        signal.append([line_shares(frequency, hz) * response(frequency, row) / noise for hz in axions_hz])
        usable.append(
            ~np.any(
                [(low <= frequency) & (frequency <= high) for low, high in masks] or [frequency < 0], axis=0
            )
        )
    usable = np.concatenate(usable)
    columns = np.c_[linalg.block_diag(*own), np.vstack(shared)][usable]
    basis = linalg.orth(columns / np.linalg.norm(columns, axis=0).clip(1e-30), 1e-5)
    s = np.hstack(signal)[:, usable]
    left = s - s @ basis @ basis.T
    b = np.sum(left * s, axis=1)
    return left @ np.concatenate(level)[usable] / np.sqrt(b), np.sqrt(b)
