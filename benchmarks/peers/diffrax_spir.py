"""The campus model in diffrax, fitted by Optimistix's Levenberg-Marquardt on the logs of its parameters.

The whole fit is compiled, in doubles as sickbay's is, and its Jacobian is by forward-mode differentiation.
"""

import functools

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import optimistix
from peers.scipy_spir import DAYS, START, slopes

jax.config.update("jax_enable_x64", True)


def _ill(logs, tolerance):
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(lambda t, y, x: jnp.stack(slopes(y, t, *x))),
        diffrax.Tsit5(),
        DAYS[0],
        DAYS[-1],
        0.1,
        jnp.array(START),
        jnp.exp(logs),
        saveat=diffrax.SaveAt(ts=DAYS, fn=lambda t, y, x: y[2]),
        stepsize_controller=diffrax.PIDController(tolerance, tolerance),
        adjoint=diffrax.ForwardMode(),
        throw=False,
    )
    return solution.ys


@functools.partial(jax.jit, static_argnames="batch")
def _fit_all(logs, rows, tolerance, stopping, batch):
    def fit(task):
        solver = optimistix.LevenbergMarquardt(stopping, stopping)
        gaps = lambda logs, row: _ill(logs, tolerance) - row  # noqa: E731
        return optimistix.least_squares(gaps, solver, *task, max_steps=300, throw=False).value

    return jax.lax.map(fit, (logs, rows), batch_size=batch)


_solve = jax.jit(_ill)


def ill(x, tolerance):
    return np.asarray(_solve(np.log(x), tolerance))


def fit_all(starts, rows, tolerance, stopping, batch=None):
    """`batch` fits run side by side under `vmap`, which pays where they take about as many steps."""
    return np.exp(_fit_all(np.log(starts), np.asarray(rows), tolerance, stopping, batch))
