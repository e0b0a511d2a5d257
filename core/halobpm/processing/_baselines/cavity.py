"""The baseline for a resonance that is only a few lines wide."""

import numpy as np
from numpy.polynomial import legendre

from ..._support import Flags, Floats

# These bound the resonance's centre and half width, in the manifest's half widths. A free resonance could
# move onto an axion and absorb it.
_BOUNDS = ([-1.0, 0.5], [1.0, 2.0])
_VISIBLE_SIGMAS = 7


class FitError(Exception):
    """A spectrum has no baseline. The message says why."""


def fit_cavity(
    detuning: Floats, power: Floats, usable: Flags, degree: int, noise: float
) -> tuple[Floats, Floats]:
    """Fits ((ν − a)² + b²)/((ν − c)² + d²) times a polynomial.

    Returns the baseline, and columns that span the Jacobian of its logarithm. They are orthonormal over the
    usable bins. In partial fractions the model is a polynomial plus the resonance's two quadratures, so
    only c and d need a search.
    """
    from scipy.optimize import least_squares

    if usable.sum() < 2 * (degree + 5):
        raise FitError(f"only {usable.sum()} unmasked bins lie in the window around the cavity")
    polynomial = legendre.legvander(np.linspace(-1, 1, len(power)), degree)
    scale = float(np.median(power[usable]))
    measured = power[usable] / scale

    def terms(centre: float, half_width: float) -> Floats:
        offset = (detuning - centre) / half_width
        lorentzian = 1 / (1 + offset**2)
        quadratures = np.column_stack([lorentzian, offset * lorentzian])
        return np.column_stack([polynomial, quadratures, quadratures * lorentzian[:, None]])

    def model(resonance: Floats, level: Floats) -> Floats:
        columns = terms(*resonance)[:, :-2]
        return columns @ np.linalg.lstsq(columns[usable] / level[:, None], measured / level)[0]

    # The noise is proportional to the baseline. Until that is known, the data set the weights.
    resonance = np.array([0.0, 1.0])
    components = np.linalg.qr(terms(*resonance)[usable] / measured[:, None])[0].sum(axis=0)
    # A resonance that the data hardly show stays where the manifest puts it, or it would follow the noise.
    if np.linalg.norm(components[degree + 1 : degree + 3]) > _VISIBLE_SIGMAS * noise:
        fit = least_squares(
            lambda trial: (1 - model(trial, measured)[usable] / measured) / noise,
            resonance,
            bounds=_BOUNDS,
            ftol=1e-6,
        )
        if not fit.success:
            raise FitError("the fit of the resonance does not converge")
        resonance = fit.x
    level = measured
    for _ in range(2):
        baseline = model(resonance, level)
        level = baseline[usable]
        if not np.all(level > 0):
            raise FitError("the fitted baseline falls to 0")
    columns = terms(*resonance) / np.maximum(baseline, level.min() / 2)[:, None]
    orthonormal, triangle = np.linalg.qr(columns[usable])
    jacobian = columns @ np.linalg.pinv(triangle)
    jacobian[usable] = orthonormal
    return baseline * scale, jacobian
