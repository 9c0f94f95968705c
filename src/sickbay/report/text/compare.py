"""What `compare` says."""

from __future__ import annotations

import math

from sickbay.report.text.fit import solver_cautions
from sickbay.report.text.tables import TableWords
from sickbay.report.text.wording import decimals, listed, number, p_value, weight_text
from sickbay.results.compare import ComparedModel, CompareNumbers
from sickbay.results.numbers import Words

TABLES = TableWords(
    headings={
        "title": "Model",
        "sse": "Sum of squares",
        "r2_adjusted": "Adjusted R²",
        "log_likelihood_error": "Its Monte Carlo error",
        "reduced": "Smaller model",
        "full": "Larger model",
        "df": "Degrees of freedom",
        "p_value": "P-value",
    },
    cells={
        "r2_adjusted": decimals(3),
        "log_likelihood": decimals(1),
        "weight": weight_text,
        "p_value": p_value,
    },
)
# A lead in AICc under this is too close to call.
_CLOSE = 4.0


def words(numbers: CompareNumbers) -> Words:
    best, cautions = numbers.models[0], []
    correlated = [
        f"{name} ({each.correlation:.2f})" for name, each in best.series.items() if each.is_autocorrelated
    ]
    if correlated and numbers.method == "ml":
        cautions.append(
            f"Under {best.title}, neighbouring residuals are correlated in {listed(correlated)}. The tests "
            "and weights assume that they are independent, so both are optimistic."
        )
    for model in numbers.models:
        cautions += [f"{model.title}: {line}" for line in _model_cautions(model)]
    return Words(f"{len(numbers.models)} models compared", _findings(numbers), cautions)


def _model_cautions(model: ComparedModel) -> list[str]:
    if model.filtered is None:
        return list(solver_cautions(model.solver)) if model.solver else []
    from sickbay.report.text.fit_particle import particle_cautions

    return list(particle_cautions(*model.filtered))


def _findings(numbers: CompareNumbers) -> list[str]:
    (best, second), lines = numbers.models[:2], []
    if not math.isfinite(best.aicc):
        return [
            "There are too few data points to rank these models by AICc; they are listed by their objective."
        ]
    if best.r2 < 0.5 and numbers.method == "ml":
        lines.append("None of these models fits: even the best explains less than half of the variation.")
    lead = second.aicc - best.aicc
    error = 2 * math.hypot(best.log_likelihood_error or 0, second.log_likelihood_error or 0)
    measure = f"adjusted R² {best.r2_adjusted:.3f}"
    if best.log_likelihood is not None:
        measure = f"a log likelihood of {best.log_likelihood:.1f} as a stochastic outbreak,"
    lines.append(
        f"{best.title} ranks first, with {measure} and weight {weight_text(best.weight)}. "
        f"{second.title} is {number(lead)} AICc behind"
        + (f", give or take {number(error, 2)} from the particles" if error else "")
        + (", which is too close to call." if lead < _CLOSE + 2 * error else ".")
    )
    for test in (test for test in numbers.f_tests if best.title in (test.reduced, test.full)):
        relation = "fits better than" if test.p_value < 0.05 else "does not fit clearly better than"
        level = "< 0.001" if test.p_value < 0.001 else f"= {test.p_value:.2g}"
        lines.append(
            f"{test.full} {relation} {test.reduced}, which it contains ({test.test} test, p {level})."
        )
    if best.filtered:
        assumed = [each.series for each in best.filtered[0].assumed]
        lines.append(
            "The curves, sums of squares and R² are those of the smooth fits, from which the filter started."
        )
        if assumed:
            lines.append(
                f"Least squares is no likelihood, so {listed(assumed)} got an observation model, as in `fit`."
            )
    elif not numbers.f_tests:
        lines.append("No model contains another, so there are no tests.")
    return lines
