"""The three ways to find the smooth baseline of a raw spectrum: a filter, a spline and a fit."""

import math
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from numpy.polynomial import legendre
from scipy import fft, linalg, sparse

from ..common.arrays import Flags, Floats, Ints, Span, stretches
from ..common.caching import cached_property

# ── The Savitzky-Golay baseline, on a Legendre basis so that it is exact at any degree and width.

# A gap up to this share of the window is bridged. A wider one cuts the spectrum in two.
_WIDEST_BRIDGE = 0.05


def pieces(masked: Flags, widest_gap: float, fewest: int) -> list[Span]:
    """The parts that wider gaps cut a spectrum into, without those that have too few unmasked bins."""
    joined = ~masked
    for start, stop in stretches(masked).tolist():
        joined[start:stop] = start > 0 and stop < len(masked) and stop - start <= widest_gap
    return [
        (start, stop) for start, stop in stretches(joined).tolist() if np.sum(~masked[start:stop]) >= fewest
    ]


class SavitzkyGolay:
    """At each bin, the value of a polynomial fitted over the window around it.

    Within half a window of an end, the window stays in place. Masked bins are ignored. Arrays may hold
    several spectra, with the bins along the last axis.
    """

    factors = None

    def __init__(
        self, masked: Flags, window: int, degree: int, widest_bridge: float = _WIDEST_BRIDGE
    ) -> None:
        self._window, self._degree = window, degree
        self.reach = window
        """A bin further than this from an end or a mask is filtered like any other."""
        self._pieces = pieces(masked, max(widest_bridge * window, 3), min(2 * degree + 4, window))
        self.usable = np.zeros_like(masked)
        """The unmasked bins, less those in scraps too short to fit."""
        self._bridges: list[tuple[slice, Ints, Floats]] = []
        for start, stop in self._pieces:
            known = start + np.flatnonzero(~masked[start:stop])
            self.usable[known] = True
            gaps = stretches(masked[start:stop]).tolist()
            self._bridges += [_bridge(start + low, start + high, known) for low, high in gaps]

    def smooth(self, values: Floats) -> Floats:
        """The baseline S·values, which is 0 in wide gaps."""
        values = np.where(self.usable, values, 0)
        for gap, anchors, weights in self._bridges:
            values[..., gap] = values[..., anchors] @ weights.T
        smoothed = np.zeros_like(values)
        for start, stop in self._pieces:
            piece, out = values[..., start:stop], smoothed[..., start:stop]
            width = min(self._window, stop - start)
            basis, half = _basis(width, self._degree), width // 2
            if width == stop - start:
                out[:] = piece @ basis @ basis.T
                continue
            out[:] = _convolve(piece, width, self._degree)
            out[..., :half] = piece[..., :width] @ basis @ basis[:half].T
            out[..., -half:] = piece[..., -width:] @ basis @ basis[-half:].T
        return smoothed

    def transposed(self, weights: Floats) -> Floats:
        """Sᵀ·weights: how much each bin counts in a weighted sum of the baseline."""
        spread = np.zeros_like(weights)
        for start, stop in self._pieces:
            piece, out = weights[..., start:stop], spread[..., start:stop]
            width = min(self._window, stop - start)
            basis, half = _basis(width, self._degree), width // 2
            if width == stop - start:
                out[:] = piece @ basis @ basis.T
                continue
            middle = piece.copy()
            middle[..., :half] = middle[..., -half:] = 0
            out[:] = _convolve(middle, width, self._degree)
            out[..., :width] += piece[..., :half] @ basis[:half] @ basis.T
            out[..., -width:] += piece[..., -half:] @ basis[-half:] @ basis.T
        for gap, anchors, bridge in self._bridges:
            spread[..., anchors] += spread[..., gap] @ bridge
        return spread * self.usable


def _bridge(start: int, stop: int, known: Ints) -> tuple[slice, Ints, Floats]:
    """The bins on both sides of a gap, and the weights that carry a parabola through them across it."""
    middle, each_side = int(known.searchsorted(start)), max(2 * (stop - start), 4)
    anchors = known[max(middle - each_side, 0) : middle + each_side]
    across, beside = ((bins - start) / each_side for bins in (np.arange(start, stop), anchors))
    return slice(start, stop), anchors, np.vander(across, 3) @ np.linalg.pinv(np.vander(beside, 3))


@lru_cache(128)
def _basis(width: int, degree: int) -> Floats:
    return np.linalg.qr(legendre.legvander(np.linspace(-1, 1, width), degree))[0]


@lru_cache(32)
def _transfer(width: int, degree: int, length: int) -> Floats:
    basis = _basis(width, degree)
    return fft.rfft(np.roll(np.pad(basis @ basis[width // 2], (0, length - width)), -(width // 2))).real


def _convolve(values: Floats, width: int, degree: int) -> Floats:
    """Filters by FFT. That is wrong within half a window of the ends, which the caller fits separately."""
    size = values.shape[-1]
    length = fft.next_fast_len(size, real=True)
    return fft.irfft(fft.rfft(values, length) * _transfer(width, degree, length), length)[..., :size]


# ── The penalized-spline baseline, which cuts off more sharply than a Savitzky-Golay filter of its degree.

# Few knots keep the equations well conditioned. A high degree makes the fit independent of their places.
_KNOTS_PER_WINDOW = 4
HIGHEST_DEGREE = 7
_MOST_FACTOR_VALUES = 2_000_000


class PenalizedSpline:
    """Least squares on B-splines, with a penalty that spares polynomials up to `degree`.

    Of a ripple it follows about 1/(1 + (window/period)^(2·degree + 2)). Masked bins are ignored.
    """

    def __init__(self, masked: Flags, window: int, degree: int) -> None:
        self.reach = 3 * window
        self.usable = np.zeros_like(masked)
        self._fits = []
        for start, stop in pieces(masked, widest_gap=window / 2, fewest=2 * degree + 4):
            self.usable[start:stop] = ~masked[start:stop]
            basis, penalty = _design(stop - start, min(window, 2 * (stop - start)), degree + 1)
            projector = (basis.T * self.usable[start:stop]).tocsr()
            normal = projector @ basis + penalty
            bands = [np.pad(normal.diagonal(k), (0, k)) for k in range(HIGHEST_DEGREE + 2)]
            self._fits.append(
                (slice(start, stop), basis, projector, linalg.cholesky_banded(bands, lower=True))
            )

    def smooth(self, values: Floats) -> Floats:
        """Returns the baseline S·values, which is 0 in wide gaps."""
        values = np.where(self.usable, values, 0)
        for piece, basis, projector, factor in self._fits:
            coefficients = linalg.cho_solve_banded((factor, True), projector @ values[..., piece].T)
            values[..., piece] = (basis @ coefficients).T
        return values

    def transposed(self, weights: Floats) -> Floats:
        """Sᵀ·weights, which is S·weights because the smoother is symmetric among the usable bins."""
        return self.smooth(weights) * self.usable

    @cached_property
    def factors(self) -> tuple[Floats, Floats] | None:
        """The B-splines and their duals, unless they are too many to hold as dense columns."""
        if len(self.usable) * sum(basis.shape[1] for _, basis, _, _ in self._fits) > _MOST_FACTOR_VALUES:
            return None
        left, right = [], []
        for piece, _, projector, factor in self._fits:
            splines, beside = projector.toarray(), ((piece.start, len(self.usable) - piece.stop), (0, 0))
            left.append(np.pad(splines.T, beside))
            right.append(np.pad(linalg.cho_solve_banded((factor, True), splines).T, beside))
        return (np.hstack(left), np.hstack(right)) if left else None


@lru_cache(8)
def _design(size: int, window: int, order: int) -> tuple[Any, Any]:
    """The B-splines at each bin, and the penalty on the differences of their coefficients."""
    from scipy.interpolate import BSpline

    intervals = math.ceil(size / window * _KNOTS_PER_WINDOW)
    spacing = size / intervals
    knots = np.arange(-HIGHEST_DEGREE, intervals + HIGHEST_DEGREE + 1) * spacing
    basis = BSpline.design_matrix(np.arange(size) + 0.5, knots, HIGHEST_DEGREE)
    differences = sparse.eye_array(basis.shape[1], format="csr")
    for _ in range(order):
        differences = differences[1:] - differences[:-1]
    # At a period of one window, the penalty weighs as much as the data.
    cycles = spacing / window
    data = spacing * np.sinc(cycles) ** (2 * HIGHEST_DEGREE + 2)
    return basis, data / (2 * math.sin(math.pi * cycles)) ** (2 * order) * (differences.T @ differences)


# ── The baseline for a resonance that is only a few lines wide.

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


# ── Keeps strong features out of a filter's baseline, where they would leave negative lobes to either side.

_TERMS_IN_A_GAP = 6
_WORST_CONDITION = 1e6


class Smoother(Protocol):
    """A linear filter that gives a spectrum's baseline."""

    usable: Flags
    reach: int

    @property
    def factors(self) -> tuple[Floats, Floats] | None:
        """A few columns L and R with Sᵀw = R·Lᵀw, if the filter has such."""

    def smooth(self, values: Floats) -> Floats: ...

    def transposed(self, weights: Floats) -> Floats: ...


class PeakExcludingSmoother:
    """A smoother that sees its own baseline in place of some bins. Unlike masked bins, they stay usable.

    Each stretch of them is filled with the polynomial that the smoother gives back unchanged.
    """

    def __init__(self, smoother: Smoother, kept_out: Flags) -> None:
        self._smoother, self.usable, self.reach = smoother, smoother.usable, smoother.reach
        self._kept_in = ~kept_out
        gaps = stretches(kept_out & smoother.usable)
        sizes = np.minimum(gaps[:, 1] - gaps[:, 0], _TERMS_IN_A_GAP)
        self._fillings = np.zeros((sizes.sum(), len(kept_out)))
        for (start, stop), size, end in zip(gaps.tolist(), sizes.tolist(), sizes.cumsum(), strict=True):
            self._fillings[end - size : end, start:stop] = _basis(stop - start, size - 1).T
        smoothed = smoother.smooth(self._fillings)
        lost = np.eye(len(smoothed)) - self._fillings[:, kept_out] @ smoothed[:, kept_out].T
        if np.linalg.svd(lost, compute_uv=False)[-1] < 1 / _WORST_CONDITION:
            raise FitError("a strong line leaves too few bins for its baseline")
        self._smoothed, self._restoring = smoothed, np.linalg.inv(lost.T)

    def smooth(self, values: Floats) -> Floats:
        outside = self._smoother.smooth(np.where(self._kept_in, values, 0))
        return outside + outside @ self._fillings.T @ self._restoring @ self._smoothed

    def transposed(self, weights: Floats) -> Floats:
        filled = weights @ self._smoothed.T @ self._restoring.T @ self._fillings
        return self._smoother.transposed(weights + filled) * self._kept_in

    @cached_property
    def factors(self) -> tuple[Floats, Floats] | None:
        if (own := self._smoother.factors) is None:
            return None
        return own[0] + self._smoothed.T @ (self._restoring.T @ (self._fillings @ own[0])), own[
            1
        ] * self._kept_in[:, None]
