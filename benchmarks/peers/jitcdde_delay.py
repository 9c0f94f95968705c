"""The boarding-school delay model in JiTCDDE, compiled once, with its parameters as control parameters."""

import contextlib
import tempfile

import numpy as np
import symengine
from jitcdde import jitcdde, t, y


def solver():
    """Gives a function of the parameters and a tolerance: those in bed, those convalescent, and the total."""
    beta, latent, bypass, infectious, bed, convalescent, _, immune = p = symengine.symbols("p0:8")

    # y(0) is all infections, the seed's included. y(1...) count those beyond each of the twenty sub-stages,
    # so that no delayed derivative is needed.
    def ever(delay):
        return y(0, t - delay)

    in_bed = bypass * ever(infectious) + (1 - bypass) * ever(latent + infectious)
    infecting = bypass * y(0) + (1 - bypass) * ever(latent) - in_bed
    beyond = [in_bed, *(y(i) for i in range(1, 21))]
    slopes = [beta * (763 - immune - y(0)) * infecting / 763]
    slopes += [(beyond[i] - beyond[i + 1]) * 10 / (bed if i < 10 else convalescent) for i in range(20)]
    model = jitcdde(slopes, control_pars=p, max_delay=40, verbose=False)
    # Its build would take the current folder's pyproject.toml for its own.
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
        model.compile_C(simplify=False)

    def solve(x, tolerance):
        model.purge_past()
        for day, value, slope in (
            (-40, 0, 0),
            (-0.2501, 0, 0),
            (-0.25, 0, 4),
            (-1e-4, 1 - 4e-4, 4),
            (0, 1, 4),
        ):
            model.add_past_point(day, np.r_[value * x[6], np.zeros(20)], np.r_[slope * x[6], np.zeros(20)])
        model.set_parameters(x)
        model.set_integration_parameters(rtol=tolerance, atol=tolerance / 10, first_step=0.01, max_step=1)
        model.adjust_diff()
        states = np.array([model.integrate(day) for day in range(3, 17)])
        total, past = model.integrate(30)[0], model.get_state()

        def at(day):
            return past.get_state(day)[0]

        entered = np.array(
            [x[2] * at(day - x[3]) + (1 - x[2]) * at(day - x[1] - x[3]) for day in range(3, 17)]
        )
        return np.r_[entered - states[:, 10], states[:, 10] - states[:, 20], total]

    return solve
