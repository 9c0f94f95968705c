"""The sections that a Bayesian fit adds to its report."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sickbay.inference.mcmc.convergence import GOOD_ESS, GOOD_RHAT
from sickbay.report.figures import COLOURS, GREY, INK, panels, shared_legend, short, time_axis
from sickbay.report.model_sections import MAX_PANELS
from sickbay.report.section import Section
from sickbay.results.draws import by_chain
from sickbay.results.fit import FitNumbers

_BINS, _TRACED = 40, 200


def posterior_sections(numbers: FitNumbers) -> Iterator[Section]:
    if numbers.posterior is None or numbers.prior is None:
        return
    names = list(numbers.parameters)[:MAX_PANELS]
    text = "Where the posterior is no narrower than the prior, the data say little."
    draw = partial(_posterior_figure, numbers.posterior, numbers.prior, names)
    yield Section("posterior", "Prior and posterior", text, draw)
    text = (
        f"Chains that agree overlap without drifting. R-hat compares them, and should be under {GOOD_RHAT}. "
        f"The two effective sample sizes, for the centre and the tails, should be over {GOOD_ESS}."
    )
    draw = partial(_chains_figure, numbers.posterior, names)
    yield Section("chains", "Can the sampler be trusted?", text, draw, numbers.convergence)
    if numbers.predictive is None or numbers.predictive_checks is None:
        return
    text = (
        "The bands hold 95% of data simulated from the priors and from the posterior, noise included. "
        "Scatter, autocorrelation and total give the share of posterior simulations that have more of that "
        "feature than the data: a share near 0% or 100% marks something that the model cannot reproduce."
    )
    points = numbers.predictive.dropna(subset="day")
    yield Section(
        "predictive",
        "Could the model have made these data?",
        text,
        partial(_predictive_figure, points) if len(points) else None,
        numbers.predictive_checks,
    )


def _posterior_figure(posterior: pd.DataFrame, prior: pd.DataFrame, names: list[str]) -> Figure:
    figure, axes = panels(len(names), columns=4, height=1.7 if len(names) > 4 else 2.2)
    for panel, name in zip(axes, names, strict=True):
        low, high = posterior[name].quantile([0.002, 0.998])
        margin = 0.3 * (high - low) or 1e-9
        both = pd.concat([posterior[name], prior[name]])
        edges = np.linspace(max(low - margin, both.min()), min(high + margin, both.max()), _BINS + 1)
        panel.stairs(_density(posterior[name], edges), edges, fill=True, color=COLOURS[0], label="Posterior")
        panel.stairs(
            _density(prior[name], edges[::5]), edges[::5], baseline=None, color=COLOURS[1], label="Prior"
        )
        panel.set(title=short(name, _title_length(names)), yticks=[])
        panel.spines["left"].set_visible(False)
        panel.locator_params(axis="x", nbins=3)
    shared_legend(figure, 2)
    return figure


def _title_length(names: list[str]) -> int:
    """The letters that fit above one of up to four panels in a row."""
    return 80 // min(max(len(names), 1), 4)


def _density(draws: pd.Series, edges: np.ndarray) -> np.ndarray:
    return np.histogram(draws, edges)[0] / (len(draws) * np.diff(edges) + 1e-300)


def _chains_figure(posterior: pd.DataFrame, names: list[str]) -> Figure:
    figure, axes = panels(len(names), columns=4, height=1.8 if len(names) > 4 else 2.3)
    quantities = by_chain(posterior)
    for panel, name in zip(axes, names, strict=True):
        for chain, rows in enumerate(quantities[name]):
            shown = np.arange(0, len(rows), -(-len(rows) // _TRACED))
            panel.plot(shown, rows[shown], linewidth=0.6, alpha=0.8, label=f"Chain {chain}")
        panel.set(title=short(name, _title_length(names)), xlabel="Draw")
        panel.locator_params(nbins=3)
    shared_legend(figure, 4)
    return figure


def _predictive_figure(points: pd.DataFrame) -> Figure:
    names = list(dict.fromkeys(points["series"]))[:MAX_PANELS]
    figure, axes = panels(len(names), columns=2, height=3.0)
    for panel, name in zip(axes, names, strict=True):
        rows = points[points["series"] == name]
        time = time_axis(panel, rows, 5)
        for kind, colour, alpha in (("prior", GREY, 0.2), ("posterior", COLOURS[0], 0.35)):
            band = rows[f"{kind}_lower"], rows[f"{kind}_upper"]
            panel.fill_between(time, *band, color=colour, alpha=alpha, linewidth=0, label=f"From the {kind}")
        panel.plot(time, rows["observed"], "o", color=INK, markersize=3, label="Observed")
        # A vague prior's band would flatten everything else.
        tallest = max(rows["posterior_upper"].max(), rows["observed"].max())
        panel.set(title=short(name, 40), ylabel="People")
        if 0 < 2.5 * tallest < panel.get_ylim()[1]:
            panel.set_ylim(min(rows["posterior_lower"].min(), 0) - 0.05 * tallest, 2.5 * tallest)
    shared_legend(figure, 3)
    return figure
