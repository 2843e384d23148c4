"""Find the centre of light that has no symmetry, and the ellipticity of a shared ring.

A centre that is off by δ mixes each harmonic of the intensity into its two neighbours, in proportion to δ and to the
harmonic's slope along the radius. That makes the table of harmonics [circle, k] more complicated in two ways:

- It needs more radial profiles. About the true centre, a shared ring needs only one.
- Fewer of its entries are empty. About the true centre, there is nothing beyond the highest harmonic, and nothing but
  the mean on the circles where a broad reference is alone.

Each is measured as the negative log-likelihood of a Gaussian model with the variances that fit best, and the centre
minimises their sum. So whichever of the two says more about this light decides, and no model of the beam is needed.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from oamflow.core.stream import Array
from oamflow.dsp.retrieval.circles import Circles, real_columns, sample_circles, without_noise
from oamflow.numerics.ellipse import Ellipse

_MOST_STEPS = 16
_SETTLED = 0.01  # In pixels. The fit has converged when a step is shorter.
_MOST_ROWS = 48  # More circles than this are averaged in groups.
_SPARE_HARMONICS = 4  # Those above the highest, which a wrong centre fills.
_POOLED_ROWS = 7  # An entry's variance is estimated from so many rows.


def fit_ellipse(image: Array, noise: float, start: complex, radii: Array, highest: int, fixed: bool) -> Ellipse:
    """The centre and the stretch of the light in an `image` [y, x], which has harmonics up to `highest` on `radii`.

    The search begins at `start`, and stays there if that is `fixed`. `noise` is a pixel's standard deviation.
    """
    fit, ellipse = _Fit(image, noise, radii, highest), Ellipse(start)
    if not fixed:
        ellipse = fit.descend(ellipse, shift=True)
    circles = fit.circles(ellipse)
    # An oval ring is told from a second harmonic by its radial shape. In a spot, the two are alike.
    if circles.is_ring and (unshared := _unshared_energy(circles)):
        oval = fit.descend(ellipse, shift=not fixed, stretch=True)
        if _unshared_energy(fit.circles(oval)) < unshared / 4:
            return oval
    # A spot says less about its centre, so the range of charges must help. That range is trusted only if some centre
    # does put all the light within it.
    leak = _energy_beyond(circles, highest)
    if not fixed and (leak or not circles.is_ring):
        # A shift can cancel a spot's first harmonic, and so make a false minimum. Other starts lie round that.
        around = ellipse.center + 0.2 * circles.median_radius * 1j ** np.arange(4)
        for starts in [ellipse.center, start], [] if circles.is_ring else around:
            tries = [fit.descend(Ellipse(each), shift=True, trust_range=True) for each in starts]
            within = min(tries, key=fit.cost_within_range, default=None)
            if within and _energy_beyond(fit.circles(within), highest) <= leak / 20:
                return within
    return ellipse


@dataclass(frozen=True)
class _Fit:
    """An image and the circles on which it is measured."""

    image: Array
    noise: float
    radii: Array
    highest: int

    def circles(self, ellipse: Ellipse) -> Circles:
        return sample_circles(self.image, ellipse, self.radii, self.noise, self.highest + _SPARE_HARMONICS)

    def cost_within_range(self, ellipse: Ellipse) -> float:
        return _complexity(_grouped(self.circles(ellipse).weighted[None]), self.highest)(np.empty(0))[0]

    def descend(self, ellipse: Ellipse, shift: bool, stretch: bool = False, trust_range: bool = False) -> Ellipse:
        """Step to the least cost, by moving the centre, the stretch or both."""
        orders = [1] * shift + [2] * stretch
        for _ in range(_MOST_STEPS):
            steps = _best_steps(self.circles(ellipse), orders, self.highest if trust_range else None)
            ellipse = Ellipse(ellipse.to_frame(steps.get(1, 0j)), ellipse.stretch + steps.get(2, 0j) / self.radii[-1])
            if max(map(abs, steps.values())) < _SETTLED:
                break
        return ellipse


def _best_steps(circles: Circles, orders: list[int], empty_above: int | None) -> dict[int, complex]:
    """The steps in pixels that lower the cost most, while the harmonics still change in proportion to them.

    Order 1 is a shift x + iy of the centre. Order 2 is a change in the stretch, times the largest radius.
    """
    clean = without_noise(circles)[0]
    terms = np.stack([circles.harmonics, *(each for order in orders for each in _derivatives(clean, order))])
    terms = _grouped(terms * (np.sqrt(circles.areas) / circles.noise)[:, None])
    energies = np.sum(np.abs(terms) ** 2, axis=(1, 2))
    reach = min(math.sqrt(energies[0] / max(energies[1:].mean(), 1e-30)) / 2, circles.radii[-1] / 4)
    start, cost = np.zeros(2 * len(orders)), _complexity(terms, empty_above)
    found = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", bounds=[(-reach, reach)] * len(start))
    return {order: complex(x, y) for order, (x, y) in zip(orders, found.x.reshape(-1, 2), strict=True)}


def _derivatives(circles: Circles, order: int) -> tuple[Array, Array]:
    """How the harmonics [circle, k] change with a step's real and imaginary parts. Each takes from k ± `order`."""
    harmonics, radii = circles.harmonics, circles.radii[:, None]
    slope, turn = np.gradient(harmonics, axis=0), harmonics * np.arange(harmonics.shape[1]) / radii
    from_above = np.pad((slope + turn)[:, order:], [(0, 0), (0, order)])
    from_below = np.concatenate([(slope + turn)[:, order:0:-1].conj(), (slope - turn)[:, :-order]], axis=1)
    scale = (radii / radii[-1]) ** (order - 1) / 2
    return scale * (from_above + from_below), 1j * scale * (from_above - from_below)


def _grouped(terms: Array) -> Array:
    """Join neighbouring circles of [term, circle, k] until few are left, in a way that keeps the noise's variance."""
    size = math.ceil(terms.shape[1] / _MOST_ROWS)
    whole = terms[:, : terms.shape[1] // size * size]
    return np.asarray(whole.reshape(len(terms), -1, size, terms.shape[2]).sum(axis=2) / math.sqrt(size))


def _complexity(terms: Array, empty_above: int | None) -> Callable[[Array], tuple[float, Array]]:
    """The cost of a step and its gradient, for the table terms[0] + Σ step[i] · terms[i + 1], with noise of variance 1.

    Harmonics above `empty_above` are known to hold only noise, so their variances are not fitted.
    """
    columns = real_columns(terms)
    rows, count = columns.shape[1:]
    # Both models see only these products, as [term, term, row, row] and [term, term, row, k].
    covariances = columns[:, None] @ columns.transpose(0, 2, 1) / count
    energies = ndimage.uniform_filter1d((terms[:, None, :, 1:] * terms[:, :, 1:].conj()).real, _POOLED_ROWS, axis=2)
    empty = np.arange(1, terms.shape[2]) > (empty_above or math.inf)

    def cost(step: Array) -> tuple[float, Array]:
        factors = np.array([1, *step])
        covariance_slopes, energy_slopes = np.tensordot(factors, covariances, 1), np.tensordot(factors, energies, 1)
        covariance = np.tensordot(factors, covariance_slopes, 1) + np.eye(rows)
        energy = np.tensordot(factors, energy_slopes, 1) + 1
        value = count / 2 * np.linalg.slogdet(covariance)[1] + np.where(empty, energy, np.log(energy)).sum()
        gradient = count * np.tensordot(covariance_slopes[1:], np.linalg.inv(covariance))
        return float(value), gradient + 2 * np.tensordot(energy_slopes[1:], np.where(empty, 1, 1 / energy))

    return cost


def _unshared_energy(circles: Circles) -> float:
    """The energy above the noise that one radial profile leaves unexplained, in units of the noise's variance."""
    sizes = np.linalg.svd(real_columns(without_noise(circles)[0].weighted), compute_uv=False)[1:]
    return float(np.sum(sizes[sizes > 1] ** 2))


def _energy_beyond(circles: Circles, highest: int) -> float:
    """The energy clearly above the noise in the harmonics above `highest`, in units of the noise's variance."""
    beyond = _grouped(circles.weighted[None])[0, :, highest + 1 :]
    return float(np.maximum(np.sum(np.abs(beyond) ** 2, axis=0) - 1.5 * len(beyond) - 10, 0).sum())
