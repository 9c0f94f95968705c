"""The likelihood of reported incidence under a stochastic renewal process, by a moment filter.

In a step, each of S susceptible people is infected with probability 1 - exp(-R(t) F / S(0)), where the force
F sums earlier infections over the generation time (Fraser 2007, PLoS ONE 2:e758). A case's infectiousness is
gamma distributed with shape k (Lloyd-Smith et al. 2005, Nature 438:355). Each falls ill after an incubation
period, and is reported with some probability. Those whom infection does not protect are susceptible again
after an Erlang delay of shape 3, which is followed in the mean alone.

Infections are not observed, so the filter carries the mean and covariance of the state: the force and the
onsets that are due in each coming step, and the infections so far. While few are immune this is a branching
process, whose first two moments are exact; depletion is linearised. A count is scored by the negative
binomial law with its predicted mean and variance, and the state is updated by linear Bayes, with variances
rescaled as in the gamma-Poisson case (West, Harrison and Migon 1985, JASA 80:73). So each count is judged
given those before it, and the chance of early transmission is not mistaken for a mechanism.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from sickbay.engine.compile.native import address, inner, kernel

# The columns of a row of parameters. Durations are in days, rates are a day, and sizes are people.
(
    R_START,
    GENERATION,
    GENERATION_CV,
    INCUBATION,
    INCUBATION_CV,
    SUSCEPTIBLE,
    PROTECTED_SHARE,
    IMMUNE_DAYS,
    REPORTED_SHARE,
    HETEROGENEITY,
    CLUSTERING,
    TRANSMISSION_CV,
    REPORT_CV,
    SEEDED,
    SEED_GROWTH,
    IMPORTS,
    BACKGROUND,
    SOURCE_DAY,
    SOURCE_SIZE,
    CHANGES,
) = range(20)
# From CHANGES on, each change has three: its day, its factor, and the days over which it comes about.
CHANGE_SIZE = 3
# The columns of a row of output. SEEN is the share of infections so far that are expected to be in the table.
# RETURNED is the number of those infections whose people are susceptible again.
LOG_LIKELIHOOD, INFECTED, RETURNED, SEEN, SUBSTEPS, FORCE_VARIANCE, PENDING_VARIANCE, COVARIANCE = range(8)
OUTPUTS = 8
MOST_LAGS = 96
# Rows of working space: the state's mean, what one infection adds to it, its covariance with the new
# infections or with a count, and two for sums.
_MEAN, _GAIN, _CROSS, _ALONG = range(4)
_LANES = 4


class Bins(NamedTuple):
    """Counts in intervals of `width` days, of which the first begins on day `start`.

    `exposure` is the share of a bin's reports that are in the table: 0 for a gap. A count covers the bins
    since the last that `closes` one. `rows` is the number of the table's rows in it, and `exposure_cv` the
    relative error of its exposure. Infections are taken as given until those that fall ill at `first_onset`.
    """

    start: float
    width: float
    first_onset: float
    counts: np.ndarray
    exposure: np.ndarray
    exposure_cv: np.ndarray
    rows: np.ndarray
    closes: np.ndarray


def _row_operation(last: str) -> Any:
    """Sets `target` to (source + a x) plus, or times, b y. Rows are addresses, and are padded to whole lanes.

    The rows are too short for the compiler's own vector loops, which leave much of each to scalar code.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        target, source, a, x, b, y, count = arguments
        vector, fast = ir.VectorType(ir.DoubleType(), _LANES), ("contract",)
        first = ir.Constant(ir.VectorType(ir.IntType(32), _LANES), None)
        a, b = (builder.insert_element(vector(None), factor, ir.IntType(32)(0)) for factor in (a, b))
        a, b = (builder.shuffle_vector(factor, factor, first) for factor in (a, b))
        blocks = builder.udiv(builder.add(count, count.type(_LANES - 1)), count.type(_LANES))
        with cgutils.for_range(builder, blocks) as loop:
            offset = builder.mul(loop.index, count.type(8 * _LANES))
            places = [
                builder.inttoptr(builder.add(row, offset), vector.as_pointer())
                for row in (target, source, x, y)
            ]
            source, x, y = (builder.load(place, align=8) for place in places[1:])
            value = builder.fadd(source, builder.fmul(a, x, flags=fast), flags=fast)
            builder.store(
                getattr(builder, last)(value, builder.fmul(b, y, flags=fast), flags=fast), places[0], align=8
            )
        return context.get_dummy_value()

    def operation(context: Any, target: Any, source: Any, a: Any, x: Any, b: Any, y: Any, count: Any) -> Any:
        whole, real = types.int64, types.float64
        return types.void(whole, whole, real, whole, real, whole, whole), generate

    return intrinsic(operation)


_add_rows, _scale_row = _row_operation("fadd"), _row_operation("fmul")


@inner
def generation_weights(mean: float, cv: float, step: float, weights: np.ndarray) -> int:
    """Fill `weights` for lags of 1, 2... steps, and give their number.

    The gamma density is sampled, not averaged over steps, which would add to its variance. A tilt then makes
    the mean exact.
    """
    lags = min(max(math.ceil(mean * (1 + (3.3 + 2 * cv) * cv) / step), 2), MOST_LAGS)
    shape, total, first, second = 1 / cv**2, 0.0, 0.0, 0.0
    for i in range(lags):
        age = (i + 1) * step / mean
        weights[i] = math.exp((shape - 1) * math.log(age) - shape * (age - 1))
        total += weights[i]
        first += weights[i] * (i + 1)
        second += weights[i] * (i + 1) ** 2
    centre = first / total
    tilt = (mean / step - centre) / max(second / total - centre**2, 1e-9)
    total = 0.0
    for i in range(lags):
        weights[i] *= max(1 + tilt * (i + 1 - centre), 0.0)
        total += weights[i]
    for i in range(lags):
        weights[i] /= total
    return lags


@inner
def incubation_weights(mean: float, cv: float, step: float, weights: np.ndarray) -> int:
    """Fill `weights` with the chance of onset 0, 1... steps after infection, and give their number."""
    longest = min(mean * (1 + (3.0 + 2 * cv) * cv), step * (MOST_LAGS - 2))
    lags = math.ceil(longest / step) + 1
    points = max(lags + 2, 12)
    shape, total = 1 / cv**2, 0.0
    for i in range(lags):
        weights[i] = 0.0
    for i in range(points):
        age = (i + 0.5) * longest / points
        density = math.exp((shape - 1) * math.log(age / mean) - shape * (age / mean - 1)) + 1e-300
        lag = int(age / step)
        weights[lag] += density * (lag + 1 - age / step)
        weights[lag + 1] += density * (age / step - lag)
        total += density
    for i in range(lags):
        weights[i] /= total
    return lags


@inner
def _transmission(p: np.ndarray, day: float, step: float) -> float:
    """Transmission relative to the start, in the step that begins on `day`."""
    factor = 1.0
    for i in range(CHANGES, len(p), CHANGE_SIZE):
        factor *= 1 + (p[i + 1] - 1) * _progress(day - p[i], step, p[i + 2])
    return factor


@inner
def _progress(since: float, step: float, ramp: float) -> float:
    """The mean over a step of a share that rises evenly from 0 to 1 in `ramp` days."""
    if since >= ramp:
        return 1.0
    low, high = max(since, 0.0), min(since + step, ramp)
    rising = (high**2 - low**2) / (2 * ramp) if high > low else 0.0
    return (rising + max(since + step - ramp, 0.0)) / step


@inner
def _log_probability(count: float, mean: float, variance: float) -> float:
    """Less the log factorial of the count, which no parameter moves."""
    if variance < mean * (1 + 1e-6):
        return count * math.log(mean) - mean
    size, odds = mean * mean / (variance - mean), (variance - mean) / mean
    value = -(size + count) * math.log1p(odds)
    if count > 0:
        value += math.lgamma(size + count) - math.lgamma(size) + count * math.log(odds)
    return value


@inner
def _advance(
    old: np.ndarray,
    new: np.ndarray,
    work: np.ndarray,
    onsets: int,
    n: int,
    inflow: float,
    added: float,
    heterogeneity: float,
) -> None:
    """Move the covariance on by a step in which `inflow` people, with variance `added`, are infected."""
    for i in range(n + 3):
        old[onsets, i] = old[i, onsets] = 0.0
    work[_MEAN, onsets] = work[_CROSS, onsets] = 0.0
    for i in range(n):
        work[_MEAN, i] = work[_MEAN, i + 1] + work[_GAIN, i] * inflow
        work[_CROSS, i] = work[_CROSS, i + 1]
    work[_MEAN, n + 1] += inflow
    for i in range(n + 3):
        along = work[_CROSS, i] + added * work[_GAIN, i]
        # Onsets are multinomial, and a case's infectiousness scales all of its force.
        work[_ALONG, i] = along - inflow * work[_GAIN, i] * (i < onsets)
        work[_ALONG + 1, i] = along + inflow * heterogeneity * work[_GAIN, i] * (onsets <= i < n)
    width, room = old.shape[1], work.shape[1]
    for i in range(n):
        gain, cross, kind = work[_GAIN, i], work[_CROSS, i], _ALONG + (i >= onsets)
        target, source = address(new, i * width), address(old, (i + 1) * width + 1)
        _add_rows(target, source, cross, address(work, _GAIN * room), gain, address(work, kind * room), n)
        new[i, n] = 0.0
        new[i, n + 1] = new[n + 1, i] = old[i + 1, n + 1] + cross + gain * work[kind, n + 1]
        new[i, n + 2] = new[n + 2, i] = old[i + 1, n + 2] + gain * work[kind, n + 2]
        new[i, i] += inflow * gain * (i < onsets)
    new[n + 1, n + 1] = old[n + 1, n + 1] + 2 * work[_CROSS, n + 1] + added
    new[n + 1, n + 2] = new[n + 2, n + 1] = old[n + 1, n + 2] + work[_CROSS, n + 2]
    new[n + 2, n + 2] = old[n + 2, n + 2]


@inner
def _update(
    covariance: np.ndarray, work: np.ndarray, n: int, share: float, miss: float, variance: float
) -> None:
    """Condition on a count of `share` of the last entry of the state, which exceeded its mean by `miss`."""
    for i in range(n + 2):
        work[_CROSS, i], mean = share * covariance[n + 2, i], work[_MEAN, i]
        work[_MEAN, i] = max(mean + work[_CROSS, i] * (miss / variance), 0.02 * mean)
        work[_ALONG, i] = math.sqrt((work[_MEAN, i] + 1e-30) / (mean + 1e-30))
    work[_ALONG, n + 1] = 1.0
    for i in range(n + 2, n + 2 + _LANES):
        work[_ALONG, i] = 0.0
    crosses, scales = address(work, _CROSS * work.shape[1]), address(work, _ALONG * work.shape[1])
    for i in range(n + 2):
        row = address(covariance, i * covariance.shape[1])
        _scale_row(row, row, work[_CROSS, i] * (-1 / variance), crosses, work[_ALONG, i], scales, n + 2)
        covariance[i, n + 2] = covariance[n + 2, i] = 0.0
    work[_MEAN, n + 2] = covariance[n + 2, n + 2] = 0.0


@inner
def _filter(
    p: np.ndarray,
    bins: Bins,
    out: np.ndarray,
    course: np.ndarray,
    predicted: np.ndarray,
    state: np.ndarray,
    work: np.ndarray,
    room: np.ndarray,
) -> None:
    """The state is the onsets due, the force due, a zero, the infections so far, and the onsets to report."""
    generation, cv, share = p[GENERATION], p[GENERATION_CV], p[REPORTED_SHARE]
    substeps = math.ceil(bins.width / (generation * min(0.45, 1.5 * cv, 0.2 / cv**2)))
    step, mean, gain, cross = bins.width / substeps, work[_MEAN], work[_GAIN], work[_CROSS]
    onsets = incubation_weights(p[INCUBATION], p[INCUBATION_CV], step, gain)
    n = onsets + generation_weights(generation, cv, step, gain[onsets:])
    gain[n], gain[n + 1], gain[n + 2] = 0.0, 1.0, 0.0
    width = (n + 2 + 2 * _LANES) // _LANES * _LANES
    size = (n + 3) * width
    for i in range(2 * size):
        room[i] = 0.0
    for i in range(n + 3):
        mean[i] = 0.0
    covariance, spare = room[:size].reshape(n + 3, width), room[size : 2 * size].reshape(n + 3, width)

    seeded_until, growth = bins.first_onset - p[INCUBATION], p[SEED_GROWTH]
    seed_scale = p[SEEDED] / -math.expm1(-growth * generation)
    earliest = min(seeded_until - min(2.5 * generation, 7 / growth), p[SOURCE_DAY])
    noise = p[TRANSMISSION_CV] ** 2 * generation / step
    log_likelihood = days_open = seen = ill = counted = 0.0
    # How many have passed each third of a passing immunity.
    one_third = two_thirds = returned = 0.0
    passing = min(3 * step / p[IMMUNE_DAYS], 1.0)
    for b in range(min(math.floor((earliest - bins.start) / bins.width), 0), len(bins.counts)):
        exposure = bins.exposure[b] if b >= 0 else 0.0
        for k in range(substeps):
            day = bins.start + b * bins.width + k * step
            returned += passing * (two_thirds - returned)
            two_thirds += passing * (one_third - two_thirds)
            one_third += passing * ((1 - p[PROTECTED_SHARE]) * mean[n + 1] - one_third)
            remaining = min(max(1 - (mean[n + 1] - returned) / p[SUSCEPTIBLE], 0.0), 1.0)
            spreading = min(max((day + step - seeded_until) / step, 0.0), 1.0)
            # The trace keeps a state that has died out clear of subnormal numbers, which are slow.
            outside = p[IMPORTS] * step * spreading + 1e-20
            outside += p[SOURCE_SIZE] * max(1 - abs(p[SOURCE_DAY] - day - step / 2) / step, 0.0)
            given = 0.0
            if spreading < 1 and day + step > earliest:
                given = seed_scale * (
                    math.exp(growth * min(day + step - seeded_until, 0.0))
                    - math.exp(growth * (day - seeded_until))
                )
            r = p[R_START] * _transmission(p, day, step) * spreading
            chance = -math.expm1(-(r * mean[onsets] + outside + given) / p[SUSCEPTIBLE])
            inflow = p[SUSCEPTIBLE] * remaining * chance
            by_force, by_infected = r * remaining * (1 - chance), -chance
            for i in range(n + 3):
                cross[i] = by_force * covariance[onsets, i] + by_infected * covariance[n + 1, i]
            added = max(by_force * cross[onsets] + by_infected * cross[n + 1], 0.0)
            added += (
                p[CLUSTERING] * inflow * (1 - chance)
                + (noise * inflow**2 + 0.1 * (given * remaining) ** 2) * (1 - chance) ** 2
            )
            _advance(covariance, spare, work, onsets, n, inflow, added, p[HETEROGENEITY])
            covariance, spare = spare, covariance
            if exposure > 0:
                mean[n + 2] += exposure * mean[0]
                corner = covariance[n + 2, n + 2] + exposure * (
                    2 * covariance[0, n + 2] + exposure * covariance[0, 0]
                )
                for i in range(n + 2):
                    covariance[i, n + 2] = covariance[n + 2, i] = (
                        covariance[n + 2, i] + exposure * covariance[0, i]
                    )
                covariance[n + 2, n + 2] = corner
                counted += mean[0]
                days_open += exposure * step
            else:
                ill += mean[0]
            if b >= 0 and len(course):
                # Each of the bin's points takes the last value up to its time.
                points = course.shape[0] // len(bins.counts)
                for i in range(k * points // substeps, points):
                    part = min(((i + 1) * substeps / points - k), 1.0)
                    course[b * points + i] = remaining * (1 - chance * part)
        if exposure > 0 and bins.closes[b]:
            due, spread = mean[n + 2], max(covariance[n + 2, n + 2], 0.0)
            expected = share * due + p[BACKGROUND] * days_open
            relative = p[REPORT_CV] ** 2 / bins.rows[b] + bins.exposure_cv[b] ** 2
            variance = share**2 * spread + relative * (expected**2 + share**2 * spread)
            variance += share * due * max(1 - share * min(exposure, 1.0), 0.15) + p[BACKGROUND] * days_open
            log_likelihood += _log_probability(bins.counts[b], expected, variance)
            if len(predicted):
                predicted[b, 0], predicted[b, 1] = expected, variance
            miss = bins.counts[b] - expected
            revised = max(due + share * spread * miss / variance, 0.0)
            seen += revised
            ill += counted * revised / max(due, 1e-300)
            _update(covariance, work, n, share, miss, variance)
            days_open = counted = 0.0

    force_variance = pending_variance = both = 0.0
    for i in range(1, n):
        if i < onsets:
            ill += mean[i]
        for j in range(1, n):
            if i < onsets and j < onsets:
                pending_variance += covariance[i, j]
            elif i < onsets:
                both += covariance[i, j]
            elif j >= onsets:
                force_variance += covariance[i, j]
    out[LOG_LIKELIHOOD], out[INFECTED], out[SUBSTEPS] = log_likelihood, mean[n + 1], substeps
    out[RETURNED] = returned
    out[SEEN] = min(share * seen / max(ill + counted, 1e-300), 1.0)
    out[FORCE_VARIANCE], out[PENDING_VARIANCE], out[COVARIANCE] = force_variance, pending_variance, both
    if len(state):
        for i in range(1, onsets):
            state[0, i - 1] = mean[i]
        for i in range(onsets, n):
            state[1, i - onsets] = mean[i]
            state[3, i - onsets] = gain[i]
        for i in range(onsets):
            state[2, i] = gain[i]


@kernel
def _filter_rows(
    parameters: np.ndarray,
    bins: Bins,
    out: np.ndarray,
    course: np.ndarray,
    predicted: np.ndarray,
    state: np.ndarray,
    work: np.ndarray,
    room: np.ndarray,
) -> None:
    for i in range(len(parameters)):
        _filter(parameters[i], bins, out[i], course[i], predicted[i], state[i], work, room)


class Filtered(NamedTuple):
    """One row for each row of parameters.

    `susceptible` is the share left of those who were at the start, at evenly spaced ends within the bins.
    `predicted` holds each count's mean and variance, given the earlier ones. `state` holds, for each step
    after the last bin, the onsets and the force that are due, and what one more infection adds to each.
    """

    out: np.ndarray
    susceptible: np.ndarray
    predicted: np.ndarray
    state: np.ndarray


def run_filter(parameters: np.ndarray, bins: Bins, points: int = 0) -> Filtered:
    """With no `points` a bin, only `out` is filled."""
    rows, count, longest = len(parameters), len(bins.counts), 2 * MOST_LAGS + 3 * _LANES
    filtered = Filtered(
        np.empty((rows, OUTPUTS)),
        np.empty((rows, count * points)),
        np.full((rows, count if points else 0, 2), np.nan),
        np.zeros((rows, 4 if points else 0, MOST_LAGS)),
    )
    work, room = np.zeros((_ALONG + 2, longest)), np.empty(2 * longest**2)
    _filter_rows(np.ascontiguousarray(parameters), bins, *filtered, work, room)
    return filtered


def log_likelihood_constant(bins: Bins) -> float:
    return -sum(math.lgamma(count + 1) for count in bins.counts[bins.closes & (bins.exposure > 0)])
