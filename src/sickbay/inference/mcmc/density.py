"""The log posterior density of a problem and its gradient, compiled, in coordinates without bounds.

A study that is all least squares gets one unknown noise level: a point's variance is sd² / weight, and the
prior 1 / sd is integrated out, which leaves -n/2 log(objective). Beside a count likelihood there is no
level to estimate, in the objective or here: a least-squares point's variance is then 1 / weight.
"""

from __future__ import annotations

import ctypes
import math
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy import special

from sickbay.engine.compile import layout as at
from sickbay.engine.compile.codegen import Store, compile_routine, slot
from sickbay.engine.compile.native import address, call, kernel
from sickbay.engine.deterministic.probes import Probes, score
from sickbay.inference.mcmc.callback import BUFFER_BYTES, as_callback
from sickbay.inference.optimiser import Penalty, penalise
from sickbay.inference.priors import prior_quantiles
from sickbay.inference.problem import Problem
from sickbay.model.derivatives import derivative
from sickbay.model.graph import ONE, Node, apply, total
from sickbay.model.model import Parameter

# A sampler's wild trial steps must not cost thousands of solves each. The step was checked at the optimum.
_MAX_HALVINGS = 6
_FAILED = 1
_Callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_size_t, *[ctypes.c_void_p] * 4)


class _State(NamedTuple):
    """`transform` maps u to the parameters, their slopes, and the log Jacobian's gradient and value."""

    program: at.Program
    probes: Probes
    values: np.ndarray
    places: np.ndarray
    step: float
    transform: int
    penalty: Penalty
    floor: float


@kernel
def _log_density(state: _State, position: Any, direction: Any, log_density: Any) -> int:
    count, values = len(state.places), state.values.copy()
    u, gradient = numba.carray(position, count), numba.carray(direction, count)
    mapped, information = np.empty(3 * count + 1), np.empty((count, count))
    call(state.transform, address(u, 0), address(mapped, 0), 0, 0, 0)
    if not math.isfinite(mapped.sum()):
        return _FAILED
    for i in range(count):
        values[state.places[i]] = mapped[i]
    cost = score(state.program, state.probes, values, state.step, information[:0], gradient, information)[1]
    cost = penalise(state.penalty, values, cost, gradient, information)
    if not math.isfinite(cost):
        return _FAILED
    by_cost, points = 1.0, state.penalty.points
    if points:
        cost, by_cost = points * math.log(cost + state.floor), points / (cost + state.floor)
    for i in range(count):
        gradient[i] = mapped[2 * count + i] - gradient[i] * by_cost * mapped[count + i] / 2
    log_density[0] = mapped[3 * count] - cost / 2
    return 0


@kernel
def _expose(state: _State, buffer: np.ndarray) -> int:
    return as_callback(_log_density, state, buffer)


def _bounded(parameter: Parameter, u: Node, centre: float, scale: float) -> tuple[Node, Node]:
    """The parameter at `u`, and its slope."""
    lower, upper = parameter.bounds or (-math.inf, math.inf)
    if math.isfinite(lower) and math.isfinite(upper):
        share, rest = (1 / (1 + apply("exp", sign * u)) for sign in (-1, 1))
        return lower + (upper - lower) * share, (upper - lower) * share * rest
    if math.isfinite(lower):
        return lower + apply("exp", u), apply("exp", u)
    if math.isfinite(upper):
        return upper - apply("exp", u), -apply("exp", u)
    return centre + scale * u, scale * ONE


class Density:
    """`address` is a C function in nutpie's convention, whose last argument must be that of `buffer`.

    A coordinate u is the logit of a parameter between two bounds, the log of its distance from one, or,
    with none, its distance from the prior's median in units of the prior's spread.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self.count = problem, len(problem.names)
        low, self._centre, high = prior_quantiles(problem, np.array([[0.16], [0.5], [0.84]]))
        self._scale = (high - low) / 2
        self._state = _State(
            problem.program._replace(finest=problem.step / 2**_MAX_HALVINGS),
            problem.probes,
            problem.vector,
            problem.box.places,
            float(problem.step),
            self._compile_transform(),
            (problem.with_priors() if problem.priors is None else problem).penalty,
            problem.floor,
        )
        self.buffer = np.zeros(BUFFER_BYTES // 8)
        self.address = _expose(self._state, self.buffer)
        self._callback = _Callback(self.address)

    def __reduce__(self) -> tuple[Any, ...]:
        return Density, (self.problem,)

    def __call__(self, u: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density, up to a constant, and its gradient; -inf where the model cannot be solved."""
        numbers, count = np.concatenate([u, np.zeros(self.count + 1)]), self.count
        first = numbers.ctypes.data
        if self._callback(count, first, first + 8 * count, first + 16 * count, self.buffer.ctypes.data):
            return -math.inf, np.zeros(count)
        return float(numbers[-1]), numbers[count:-1]

    def to_free(self, x: np.ndarray) -> np.ndarray:
        lower, upper = self.problem.box.lower, self.problem.box.upper
        with np.errstate(all="ignore"):
            above, below = np.log(x - lower), np.log(upper - x)
            return self._by_bounds(above - below, above, below, (x - self._centre) / self._scale)

    def from_free(self, u: np.ndarray) -> np.ndarray:
        lower, upper = self.problem.box.lower, self.problem.box.upper
        with np.errstate(all="ignore"):
            between = lower + (upper - lower) * special.expit(u)
            x = self._by_bounds(between, lower + np.exp(u), upper - np.exp(u), self._centre + self._scale * u)
        return np.clip(x, lower, upper)

    def _by_bounds(self, both: Any, lower_only: Any, upper_only: Any, neither: Any) -> np.ndarray:
        below, above = np.isfinite(self.problem.box.lower), np.isfinite(self.problem.box.upper)
        return np.where(below, np.where(above, both, lower_only), np.where(above, upper_only, neither))

    def _compile_transform(self) -> int:
        values, slopes, terms, gradient = [], [], [], []
        for i, name in enumerate(self.problem.names):
            parameter, u = self.problem.model.parameters[name], slot(0, i, dual=False)
            x, slope = _bounded(parameter, u, self._centre[i], self._scale[i])
            values.append(x)
            slopes.append(slope)
            terms.append(apply("log", slope * slope) / 2)
            gradient.append(derivative(terms[-1], u))
        outputs = [*values, *slopes, *gradient, total(terms)]
        return compile_routine([Store(1, i, node, dual=False) for i, node in enumerate(outputs)], 0)
