"""A comparison as a record."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sickbay.analyses.fit.curves import dense, series_table
from sickbay.inference import comparison, goodness
from sickbay.inference.fitting import Fit
from sickbay.model.reproduction import r0
from sickbay.report.text.wording import listed, number
from sickbay.results.record import Record
from sickbay.study.observations import Observations
from sickbay.study.portable import portable_files
from sickbay.study.study import Study

_COLUMNS = ["title", "parameters", "objective", "sse", "r2", "r2_adjusted", "aicc", "bic", "weight", "r0"]


def ranking(
    studies: Sequence[Study],
    observations: Sequence[Observations],
    fits: Sequence[Fit],
    nested: Sequence[tuple[int, int]],
    seed: int,
) -> Record:
    given = [study.title for study in studies]
    titles = [title if given.count(title) == 1 else f"{title} ({i + 1})" for i, title in enumerate(given)]
    models = [_entry(title, fit) for title, fit in zip(titles, fits, strict=True)]
    for model, weight in zip(
        models, goodness.akaike_weights(np.array([m["aicc"] for m in models])), strict=True
    ):
        model["weight"] = weight
    order = sorted(range(len(models)), key=lambda i: (models[i]["aicc"], models[i]["objective"]))
    tests = [
        {"reduced": titles[a], "full": titles[b]} | comparison.nested_test(fits[a], fits[b])
        for a, b in nested
    ]
    best, calendar, files, curves = fits[order[0]], observations[order[0]].calendar, dict[str, str](), []
    for place, i in enumerate(order):
        drawn = dense(fits[i].problem, calendar)
        curves.append(
            series_table(drawn, calendar, fitted=drawn.evaluate(fits[i].x).expected).assign(model=titles[i])
        )
        files |= portable_files(
            studies[i].starting_at(fits[i].values), f"model-{place + 1}.toml", f"data-{place + 1}.csv"
        )
    ranked = [models[i] for i in order]
    return Record(
        "compare",
        f"{len(models)} models compared",
        _findings(ranked, tests),
        [
            *_cautions(best, ranked[0]),
            *(f"{titles[i]}: {caution}" for i in order for caution in fits[i].cautions),
        ],
        {"models": ranked, "f_tests": tests},
        {
            "models": pd.DataFrame(ranked)[_COLUMNS].round({"weight": 3}),
            "tests": pd.DataFrame(
                [t | {"df": ", ".join(map(str, t["df"]))} for t in tests],
                columns=["reduced", "full", "test", "statistic", "df", "p_value"],
            ),
            "observed": series_table(best.problem, calendar, observed=best.problem.observed),
            "curves": pd.concat(curves, ignore_index=True),
        },
        files,
        {name: digest for own in observations for name, digest in own.inputs.items()},
        seed,
    )


def _entry(title: str, fit: Fit) -> dict[str, Any]:
    totals = {
        t.observed.name: fit.evaluation.expected[own][0]
        for t, own in fit.problem.spans()
        if t.observed.is_total
    }
    estimates = dict(zip(fit.problem.names, fit.x, strict=True))
    return (
        {"title": title}
        | comparison.measures(fit)
        | {"r0": r0(fit.problem.model, fit.values), "estimates": estimates, "totals": totals}
    )


def _findings(ranked: Sequence[dict[str, Any]], tests: Sequence[dict[str, Any]]) -> list[str]:
    best, second = ranked[:2]
    if not np.isfinite(best["aicc"]):
        return [
            "There are too few data points to rank these models by AICc; they are listed by their objective."
        ]
    lead = second["aicc"] - best["aicc"]
    lines = ["None of these models fits: even the best explains less than half of the variation."] * bool(
        best["r2"] < 0.5
    )
    lines.append(
        f"{best['title']} ranks first, with adjusted R² {best['r2_adjusted']:.3f} and "
        f"weight {best['weight']:.2f}. "
        f"{second['title']} is {number(lead)} AICc behind"
        + (", which is too close to call." if lead < 4 else ".")
    )
    for test in (test for test in tests if best["title"] in (test["reduced"], test["full"])):
        verdict = "fits better than" if test["p_value"] < 0.05 else "does not fit clearly better than"
        p_value = "< 0.001" if test["p_value"] < 0.001 else f"= {test['p_value']:.2g}"
        lines.append(
            f"{test['full']} {verdict} {test['reduced']}, which it contains "
            f"({test['test']} test, p {p_value})."
        )
    return lines + ["No model contains another, so there are no tests."] * (not tests)


def _cautions(best: Fit, entry: dict[str, Any]) -> list[str]:
    streaks = []
    for track, own in best.problem.spans():
        correlation = goodness.agreement(
            track.values, best.evaluation.expected[own], best.evaluation.variance[own]
        ).correlation
        if goodness.is_correlated(correlation, len(track.values)):
            streaks.append(f"{track.observed.name} ({correlation:.2f})")
    if not streaks:
        return []
    return [
        f"Under {entry['title']}, neighbouring residuals are correlated in "
        f"{listed(streaks)}. The tests and weights "
        "assume that they are independent, so both are optimistic."
    ]
