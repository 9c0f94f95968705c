"""Whether the sampler can be trusted, in words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sickbay.inference import convergence
from sickbay.inference.convergence import GOOD_ESS, GOOD_RHAT
from sickbay.inference.nuts import MAX_DEPTH
from sickbay.inference.posterior import STEP_ERROR, Posterior
from sickbay.report.text.wording import listed, number, percent
from sickbay.results.record import Record


def diagnose(posterior: Posterior) -> Record:
    names = posterior.problem.names
    quantities, count = np.moveaxis(posterior.x, -1, 0), len(posterior.draws)
    table = pd.DataFrame(
        {
            "name": names,
            "mean": posterior.draws.mean(axis=0),
            "sd": posterior.draws.std(axis=0, ddof=1),
            "error_of_mean": [convergence.error_of_mean(own) for own in quantities],
            "rhat": posterior.rhat,
            "ess": posterior.ess,
            "tail_ess": [convergence.tail_ess(own) for own in quantities],
        }
    )
    stuck = convergence.stuck_chains(posterior.x)
    warnings = [*_stuck(names, posterior, stuck), *_unmixed(table, posterior), *_rough(posterior)]
    findings = [f"Estimates are posterior means, with 95% credible intervals, from {count:,} draws."]
    if not warnings:
        diverged = (
            f"{posterior.divergences} diverged, too few to matter"
            if posterior.divergences
            else "none diverged"
        )
        findings.append(
            f"The {len(posterior.x)} chains agree (R-hat at most {posterior.rhat.max():.3f}). Their "
            f"draws are worth at least {number(posterior.ess.min())} independent ones, and {diverged}."
        )
    values = {
        "converged": not warnings,
        "chains": len(posterior.x),
        "draws": count,
        "warmup": posterior.effort.warmup,
        "thinning": posterior.effort.thinning,
        "rhat": posterior.rhat.max(),
        "ess": posterior.ess.min(),
        "divergences": posterior.divergences,
        "stuck_chains": stuck,
    }
    return Record("fit", "", findings, warnings, values, {"convergence": table})


def _stuck(names: Sequence[str], posterior: Posterior, stuck: list[int]) -> list[str]:
    if len(stuck) == len(posterior.x):
        return ["Every chain is stuck: the sampler can hardly move, so the intervals mean nothing."]
    others, lines = np.delete(posterior.x, stuck, axis=0).reshape(-1, len(names)), []
    for chain in stuck:
        own = np.median(posterior.x[chain], axis=0)
        low, middle, high = np.quantile(others, [0.025, 0.5, 0.975], axis=0)
        i = int(np.argmax(np.abs(own - middle) / (high - low + 1e-300)))
        lines.append(
            f"Chain {chain} is stuck: it stays near {names[i]} = {number(own[i])}, while the others range "
            f"from {number(low[i])} to {number(high[i])}. Its draws distort every interval. Try another "
            "`seed`, or rule that region out with bounds or priors."
        )
    return lines


def _unmixed(table: pd.DataFrame, posterior: Posterior) -> list[str]:
    lines = []
    if apart := list(table["name"][~(table["rhat"] < GOOD_RHAT)]):
        remedy = (
            f"The posterior has at least {posterior.modes} separate peaks, which chains rarely cross: "
            "choose one with bounds or priors."
            if posterior.modes > 1
            else "Ask for more `replicates`, or give firmer priors."
        )
        lines.append(
            f"The chains disagree on {listed(apart)} (R-hat up to {number(table['rhat'].max(), 4)}; it "
            f"should be under {GOOD_RHAT}), so do not rely on the intervals. {remedy}"
        )
    worth = table[["ess", "tail_ess"]].min(axis=1)
    if few := list(table["name"][worth < GOOD_ESS]):
        lines.append(
            f"For {listed(few)} the draws are worth as few as {worth.min():.0f} independent ones; steady "
            f"intervals need {GOOD_ESS}. Ask for more `replicates`."
        )
    return lines


def _rough(posterior: Posterior) -> list[str]:
    lines, count = [], len(posterior.draws)
    if not posterior.smooth:
        lines.append(
            f"{posterior.divergences:,} of {count:,} draws diverged: the sampler met a sharp bend or "
            "values at which the model cannot be solved, and may have missed part of the posterior. Narrow "
            "the bounds, or give firmer priors."
        )
    if (cut := float(np.mean(posterior.statistics["tree_depth"] >= MAX_DEPTH))) > 0.1 and not posterior.mixed:
        lines.append(
            f"{percent(cut)} of the sampler's paths were cut short at {2**MAX_DEPTH:,} steps: the "
            "posterior is a long, thin ridge. Fix one of the parameters that trade off."
        )
    if not posterior.step_error <= STEP_ERROR:
        lines.append("The posterior still moves when the solver's step is halved, so it may be imprecise.")
    return lines
