"""The `mixture` smile: prices are a non-negative mixture of Black prices.

The weights sum to 1 and their mean is the forward, so no butterfly is negative and the density
is a true one. Compare Buehler et al., "SANOS" (arXiv 2601.11209). Everything here is
undiscounted and in units of the forward.
"""

import math
from typing import NamedTuple

import numpy as np

from undertow.analytics.numerics.active_set_qp import add_products, dot, minimise
from undertow.analytics.numerics.jit import inline, kernel
from undertow.analytics.numerics.special import log
from undertow.analytics.pricing.black import scaled_price_and_vega
from undertow.schemas.batches import Floats

_FEWEST_CENTRES, _MOST_CENTRES = 24, 40
# These three are in asinh(ln(K/F) / at-the-money total vol).
_SPACING = 0.17
_LEAST_REACH = 2.0
_MARGIN = 0.35
_SMOOTHING = 2.0
_FARTHEST_FELT = 9.0  # of its widths; there a component has a time value under 1e-19
_TAIL_FREEDOM = 1.5  # at 0, ten times as many real SPX quotes end outside their spread
_REWEIGHTINGS = 3
# On each miss. Many, as with prices rounded to the cent, would push each other out.
_EMPHASIS, _GENTLE_EMPHASIS, _FEW_MISSES = 4.0, 2.5, 3
# These two are in half-spreads.
_NEAR_MISS = 0.9  # just inside counts too, or mending one miss pushes its neighbour out
_OUTLIER = 4.0
# Two humps, as before earnings, need narrower components.
FINE_CENTRES = 96
_FROWN = 0.03  # of its vol, that a smile stands above a chord
_MANY_MISSES = 0.1  # of the quotes


class Mixture(NamedTuple):
    centres: Floats  # each component's forward
    widths: Floats  # each component's total vol
    weights: Floats


@inline
def _count_below(ascending: Floats, x: float) -> int:
    """All of them, for NaN."""
    low, span = 0, len(ascending)
    while span > 1:
        half = span >> 1
        low += half * (not x <= ascending[np.uint64(low + half - 1)])
        span -= half
    return low + (not x <= ascending[np.uint64(low)])


@kernel
def interpolate(known_x: Floats, known_y: Floats, x: float) -> float:
    """Linear between ascending `known_x`, flat beyond them."""
    i = _count_below(known_x, x)
    if not 0 < i < len(known_x):
        return float(known_y[-1] if i else known_y[0])
    share = (x - known_x[i - 1]) / (known_x[i] - known_x[i - 1])
    return float(known_y[i - 1] + share * (known_y[i] - known_y[i - 1]))


@kernel
def _strike_terms(strikes: Floats) -> Floats:
    """Their logs, roots and inverse roots, which every component shares."""
    terms = np.empty((3, len(strikes)))
    for i in range(len(strikes)):
        terms[0, i], terms[1, i] = log(strikes[i]), math.sqrt(strikes[i])
        terms[2, i] = 1 / terms[1, i]
    return terms


@kernel
def _component_values(
    centre: float,
    width: float,
    strikes: Floats,
    terms: Floats,
    values: Floats,
    span: tuple[int, int],
) -> None:
    """One component's puts below the forward and calls above it; outside `span`, only payoffs."""
    log_centre, root, inverse_root = log(centre), math.sqrt(centre), 1 / math.sqrt(centre)
    for i in range(len(strikes)):
        values[i] = max(strikes[i] - centre if strikes[i] < 1 else centre - strikes[i], 0.0)
    own = slice(span[0], span[1])
    logs, roots, inverse_roots, priced = terms[0][own], terms[1][own], terms[2][own], values[own]
    for i in range(len(priced)):
        bound = min(root * inverse_roots[i], roots[i] * inverse_root)
        scaled = scaled_price_and_vega(abs(log_centre - logs[i]), bound, width)[0]
        priced[i] += root * roots[i] * scaled


@kernel
def mixture_values(mixture: Mixture, strikes: Floats) -> Floats:
    """Out-of-the-money prices."""
    total, values = np.zeros(len(strikes)), np.empty(len(strikes))
    terms, everywhere = _strike_terms(strikes), (0, len(strikes))
    for j in range(len(mixture.weights)):
        weight = mixture.weights[j]
        if weight > 0:
            _component_values(
                mixture.centres[j], mixture.widths[j], strikes, terms, values, everywhere
            )
            for i in range(len(strikes)):
                total[i] += weight * values[i]
    return total


@kernel
def _first_mixture(strikes: Floats, total_vols: Floats, fine: bool) -> Mixture:
    """Place the components, with weights shaped like the quotes' own lognormal densities."""
    at_money = interpolate(strikes, total_vols, 1.0)
    low = min(math.asinh(math.log(strikes[0]) / at_money) - _MARGIN, -_LEAST_REACH - at_money / 4)
    high = max(math.asinh(math.log(strikes[-1]) / at_money) + _MARGIN, _LEAST_REACH)
    size = min(max(int((high - low) / _SPACING), _FEWEST_CENTRES), _MOST_CENTRES)
    size = FINE_CENTRES if fine else size
    spacing = (high - low) / (size - 1)
    centres, widths, weights = np.empty(size), np.empty(size), np.empty(size)
    for j in range(size):
        log_centre = at_money * math.sinh(low + j * spacing)
        widths[j] = at_money * math.cosh(low + j * spacing) * spacing
        centres[j] = math.exp(log_centre + 0.5 * widths[j] ** 2)
        total_vol = interpolate(strikes, total_vols, math.exp(log_centre))
        d2 = log_centre / total_vol + 0.5 * total_vol
        weights[j] = max(-0.5 * d2 * d2, -30.0) + math.log(widths[j] / total_vol)
    for _ in range(4):  # iron out the quotes' noise, in logs
        before = weights[0]
        for j in range(1, size - 1):
            before, weights[j] = weights[j], 0.25 * (before + 2 * weights[j] + weights[j + 1])
    for j in range(size):
        weights[j] = math.exp(weights[j])
    return Mixture(centres, widths, weights / weights.sum())


@kernel
def _make_feasible(weights: Floats, offsets: Floats) -> None:
    """Scale the weights on each side of the forward, to give unit mass and the right mean."""
    below = above = 0.0
    for j in range(len(weights)):
        below += weights[j] * max(-offsets[j], 0.0)
        above += weights[j] * max(offsets[j], 0.0)
    for j in range(len(weights)):
        weights[j] *= above if offsets[j] < 0 else below
    weights /= weights.sum()


@kernel
def _roughness(shape: Floats) -> Floats:
    """Penalises second differences of weight / shape, less so in the tails."""
    size = len(shape)
    penalty = np.zeros((size, size))
    stencil, peak = (1.0, -2.0, 1.0), shape.max()
    for j in range(size - 2):
        stiffness = _SMOOTHING * (shape[j + 1] / peak) ** _TAIL_FREEDOM
        for a in range(3):
            for b in range(3):
                scale = shape[j + a] * shape[j + b]
                penalty[j + a, j + b] += stiffness * stencil[a] * stencil[b] / scale
    return penalty


@kernel
def _add_quotes(
    gram: Floats, linear: Floats, design: Floats, target: Floats, emphasis: Floats
) -> None:
    """To the normal equations."""
    size, count = design.shape
    weighted = np.empty(count)
    for j in range(size):
        for i in range(count):
            weighted[i] = emphasis[i] * design[j, i]
        linear[j] += dot(weighted, target, count)
        add_products(gram, j, weighted, design)


@kernel
def _stress_misses(
    equations: tuple[Floats, Floats],
    design: Floats,
    target: Floats,
    errors: Floats,
    emphasis: Floats,
    factor: float,
) -> None:
    """They are few, so the equations are added to instead of made again."""
    missed, count = np.empty(len(errors), np.int64), 0
    for i in range(len(errors)):
        missed[count] = i
        count += _NEAR_MISS < errors[i] <= _OUTLIER
    own, own_target, more = np.empty((len(design), count)), np.empty(count), np.empty(count)
    for slot in range(count):
        i = missed[slot]
        own_target[slot], more[slot] = target[i], emphasis[i] * (factor - 1)
        emphasis[i] *= factor
        for j in range(len(design)):
            own[j, slot] = design[j, i]
    _add_quotes(equations[0], equations[1], own, own_target, more)


@kernel
def _refit(
    equations: tuple[Floats, Floats],
    design: Floats,
    target: Floats,
    weights: Floats,
    offsets: Floats,
    errors: Floats,
) -> float:
    """Improve the weights in place, and set each quote's absolute error. Returns the largest."""
    minimise(equations[0], equations[1], offsets, weights)
    for i in range(len(errors)):
        errors[i] = target[i]
    for j in range(len(weights)):
        weight, row = weights[j], design[j]
        for i in range(len(errors) if weight > 0 else 0):
            errors[i] -= weight * row[i]
    largest = 0.0
    for i in range(len(errors)):
        errors[i] = abs(errors[i])
        largest = max(largest, errors[i])
    return largest


@kernel
def _fit(
    strikes: Floats, mids: Floats, half_spreads: Floats, total_vols: Floats, fine: bool
) -> tuple[Mixture, Floats, int]:
    """With its prices at the strikes, and how many of those are outside their spread."""
    mixture = _first_mixture(strikes, total_vols, fine)
    size, count = len(mixture.weights), len(strikes)
    weights, offsets, penalty = mixture.weights, np.empty(size), _roughness(mixture.weights)
    for j in range(size):
        offsets[j] = mixture.centres[j] - 1
    _make_feasible(weights, offsets)

    design, terms = np.empty((size, count)), _strike_terms(strikes)
    target, scales = np.empty(count), np.empty(count)
    emphasis, errors = np.empty(count), np.empty(count)
    for i in range(count):
        target[i], scales[i], emphasis[i] = mids[i] / half_spreads[i], 1 / half_spreads[i], 1.0
    for j in range(size):
        row, centre, width = design[j], mixture.centres[j], mixture.widths[j]
        reach = math.exp(_FARTHEST_FELT * width)
        span = _count_below(strikes, centre / reach), _count_below(strikes, centre * reach)
        _component_values(centre, width, strikes, terms, row, span)
        for i in range(count):
            row[i] *= scales[i]

    # A stale or mistyped quote must not bend the smile: let go of those far from the rest.
    for round_number in range(1 + _REWEIGHTINGS):
        for i in range(count if round_number else 0):
            emphasis[i] = min(1.0, (_OUTLIER / errors[i]) ** 2)
        equations = penalty.copy(), np.zeros(size)
        _add_quotes(equations[0], equations[1], design, target, emphasis)
        if _refit(equations, design, target, weights, offsets, errors) <= _OUTLIER:
            break
    factor = _EMPHASIS
    for _ in range(_REWEIGHTINGS):
        misses = 0
        for i in range(count):
            misses += 1 < errors[i] <= _OUTLIER
        if misses == 0:
            break
        factor = _GENTLE_EMPHASIS if misses > _FEW_MISSES else factor
        _stress_misses(equations, design, target, errors, emphasis, factor)
        _refit(equations, design, target, weights, offsets, errors)
    values, outside = np.zeros(count), 0
    for j in range(size):
        weight, row = weights[j], design[j]
        for i in range(count):
            values[i] += weight * row[i]
    for i in range(count):
        values[i] *= half_spreads[i]
        outside += errors[i] > 1
    return mixture, values, outside


@kernel
def _frowns(strikes: Floats, total_vols: Floats) -> bool:
    """Whether vols peak near the money, as they do between two humps."""
    at_money, lowest, highest = interpolate(strikes, total_vols, 1.0), strikes[0], strikes[-1]
    for step in range(-2, 3):
        middle = math.exp(0.5 * step * at_money)
        reach = min(0.8 * at_money, middle - lowest, highest - middle)
        peak = interpolate(strikes, total_vols, middle)
        sides = interpolate(strikes, total_vols, middle - reach)
        sides += interpolate(strikes, total_vols, middle + reach)
        if reach > 0.25 * at_money and peak - 0.5 * sides > _FROWN * peak:
            return True
    return False


@kernel
def fit_mixture(
    strikes: Floats, mids: Floats, half_spreads: Floats, total_vols: Floats
) -> tuple[Mixture, Floats]:
    """Fit out-of-the-money quotes at ascending strikes. `total_vols` are the mids' own.

    Also returns the mixture's prices at those strikes, which cost little here. Narrow components
    could follow noise too, so they are used only where the usual ones fail on a frown.
    """
    mixture, values, misses = _fit(strikes, mids, half_spreads, total_vols, False)
    if misses > _MANY_MISSES * len(strikes) and _frowns(strikes, total_vols):
        fine = _fit(strikes, mids, half_spreads, total_vols, True)
        if 2 * fine[2] < misses:
            return fine[0], fine[1]
    return mixture, values
