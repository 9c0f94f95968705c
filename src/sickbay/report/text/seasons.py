"""What `seasons` says: what the fits show, what they rest on, and what they leave open."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from sickbay.errors import InputError
from sickbay.inference.fitting import Solver
from sickbay.methods.seasons.outbreaks import OFTEN_BOUND, POOR, Cause, CurveFit, Diagnosis
from sickbay.report.text.fit import solver_cautions
from sickbay.report.text.tables import TableWords
from sickbay.report.text.wording import counted, date, decimals, listed, number, percent, quantity
from sickbay.results.numbers import Words
from sickbay.results.seasons import FAULTS, Row, SeasonsNumbers

TABLES = TableWords(
    headings={
        "mean_r2": "Mean R²",
        "alpha": "Susceptible share (alpha)",
        "beta": "Contacts a day (beta)",
        "poor": "Poor fits",
        "faults": "Failed",
        "relative_sd": "SD over mean",
        "lower": "95% of fits from",
        "upper": "To",
    },
    cells={"mean_r2": decimals(3), "relative_sd": percent, "quantity": quantity},
)
# In the default model. A study's parameters keep their own names.
_PARAMETERS = {"alpha": "The susceptible share, alpha,", "beta": "The rate of infectious contact, beta,"}
_MOST_LISTED = 10
_CHANGES = {
    "filled": "missing and filled in",
    "holiday": "raised for a holiday",
    "dip": "raised as a dip",
    "scaled": "scaled up for missing days",
    "shared": "given a share of a longer report",
}
_REASONS = {
    Cause.OUTSIDE_PERIOD: "No outbreak peaks in the period of `between`.",
    Cause.FLAT: "Every week's count is {}.",
    Cause.NEVER_RISES: "The curve never rises above its lower end.",
    Cause.UNFLAGGED: "No wave of three weeks above the baseline holds a week flagged in {}.",
    Cause.LOW: "No wave of three weeks or more reaches {} times the baseline and is beyond noise.",
    Cause.PEAKS: "It has {} peaks: perhaps several strains, or uneven reporting.",
    Cause.CUT_SHORT: "A gap, or an end of the series, cuts it short.",
    Cause.MENDED: "{} of its {} weeks were interpolated.",
    Cause.SLOW_RISE: "It rises much more slowly than it falls, which one wave at constant rates does not.",
    Cause.ON_BOUND: "{} is at its {} bound; widen that with `bounds`.",
    Cause.SMALL: "It is small beside the baseline, whose own ups and downs shape it.",
    Cause.SHAPE: "Its shape is not that of one wave of this model.",
}


def reason(why: Diagnosis | InputError | None, fit: CurveFit | None = None) -> str:
    """Why a group has no outbreak, or why a fit is poor; and any doubt of its solver."""
    said = [] if why is None else [str(why)]
    if isinstance(why, Diagnosis):
        details = (
            item if isinstance(item, str) else number(item) if item else "zero" for item in why.details
        )
        said = [_REASONS[why.cause].format(*details)]
    return " ".join([*said, *(solver_cautions(Solver(*fit.solver)) if fit else ())])


def words(numbers: SeasonsNumbers) -> Words:
    fitted = [row for row in numbers.outbreaks if row.status == "ok"]
    findings = [*_findings(numbers, fitted), *_sensitivity(numbers), *numbers.notes[:3]]
    if numbers.resumed:
        fits = len(numbers.facts.survey.outbreaks) + len(numbers.facts.refits)
        findings.append(f"{numbers.resumed:,} of {fits:,} fits were taken from an earlier run.")
    cautions = [*_unfitted(numbers), *_without_population(numbers), *_doubts(numbers, fitted)]
    return Words(f"Seasonal outbreaks in {numbers.facts.name}", findings, cautions)


def _findings(numbers: SeasonsNumbers, fitted: Sequence[Row]) -> Iterator[str]:
    survey, method, fits = numbers.facts.survey, numbers.method, numbers.fits
    groups = f" in {len(survey.groups):,} groups" if len(survey.groups) > 1 else ""
    yield f"Found {counted(len(survey.outbreaks), 'outbreak')}{groups}, and fitted {len(fitted):,}."
    if fitted:
        points = "the weekly totals" if method.fit == "weekly" else "daily values"
        poor = sum(row.poor for row in fitted)
        yield (
            f"Fitted to {points}{' up to the peak' if method.rising else ''}, {method.model} has a mean R² "
            f"of {numbers.mean_r2:.3f}. It is under {POOR} in {counted(poor, 'fit') if poor else 'no fit'}."
        )
    if method.rising and fitted:
        yield f"Over whole outbreaks, those fits have a median R² of {fits['r2_whole'].median():.3f}."
    names = {"r_start": "The reproduction number at the start"} | (
        _PARAMETERS if numbers.facts.is_default else {}
    )
    for name in [*numbers.headline, "r_start"]:
        if name in fits and len(values := fits[name].dropna()):
            called = names.get(name, f"The estimate of {name}")
            middle, spread = number(values.median()), f"{number(values.min())} to {number(values.max())}"
            several = f"{called} has a median of {middle}, and runs from {spread}."
            yield several if len(values) > 1 else f"{called} is {middle}."
    if fitted and np.isfinite(generation := fits["generation_time"].median()):
        yield _durations(numbers, fitted, generation)
    changes = Counter(change for series in survey.series.values() for change in series.change if change)
    if changes:
        kinds = listed(f"{changes[kind]:,} {words}" for kind, words in _CHANGES.items() if changes[kind])
        yield f"Weeks changed, each marked in weeks.csv: {kinds}."


def _durations(numbers: SeasonsNumbers, fitted: Sequence[Row], generation: float) -> str:
    facts, settings = numbers.facts, numbers.method.parameters
    rests = f"That number rests on a generation time of {number(generation)} days"
    if not facts.is_default:
        return f"{rests}, which follows from the study's durations. A shorter one would bring it nearer 1."
    latent, infectious = (
        number(1 / np.median([row.parameters.get(rate, settings[rate]) for row in fitted]))
        for rate in ("gamma", "delta")
    )
    stages = f"{rests}: people are latent for {latent} days and infectious for {infectious}."
    if {"gamma", "delta"} & fitted[0].parameters.keys():
        return f"{stages} Those that were estimated are medians."
    if facts.durations_of is None:
        return (
            f"{stages} These are Leonenko and Ivanov's values for influenza, not estimates. Its measured "
            "generation time is far shorter, and would bring the number nearer 1: give `disease`."
        )
    return f"{stages} These are {f'those of {facts.durations_of}' if facts.durations_of else 'as given'}."


def _sensitivity(numbers: SeasonsNumbers) -> Iterator[str]:
    if (table := numbers.sensitivity) is None:
        return
    method, spreads = numbers.method, table.groupby("quantity")["relative_sd"].median().dropna()
    names = [name for name in numbers.headline if name in spreads and name not in method.drawn]
    if moved := listed(f"{name} by {percent(spreads[name])}" for name in names):
        over = "; median over outbreaks" if table["outbreak"].nunique() > 1 else ""
        yield f"{method.draws:,} draws of {listed(method.drawn)} move {moved} (SD over mean{over})."


def _unfitted(numbers: SeasonsNumbers) -> Iterator[str]:
    if numbers.facts.unused_draws:
        yield "`draws` was not used: name what to vary with `draw`."
    rows = sorted(
        (r for r in numbers.outbreaks if r.status != "ok"), key=lambda row: row.status not in FAULTS
    )
    for row in rows[:_MOST_LISTED]:
        name = ", ".join(filter(None, [row.group, "" if row.peak is None else date(row.peak)]))
        yield f"{name or 'The series'}: {row.status}. {row.reason}"
    if len(rows) > _MOST_LISTED:
        yield f"{len(rows) - _MOST_LISTED:,} more rows have no fit; fits.csv gives each one's reason."
    refits = numbers.facts.refits
    if failed := [refit for refit in refits if refit.status != "ok"]:
        yield f"{len(failed):,} of {len(refits):,} refits are left out. The first: {failed[0].reason}"


def _without_population(numbers: SeasonsNumbers) -> Iterator[str]:
    outbreaks = numbers.facts.survey.outbreaks
    unknown = list(dict.fromkeys(each.group for each in outbreaks if np.isnan(each.curve.population)))
    if not unknown:
        return
    some = len(unknown) < len({outbreak.group for outbreak in outbreaks})
    where = f" for {listed(unknown[:_MOST_LISTED])}" if some else ""
    if numbers.facts.is_default:
        yield (
            f"Without a population{where}, the susceptible share alpha and the attack rate are not "
            'determined. beta and the reproduction number are, and so is "susceptible": alpha times the '
            "population, in reported cases."
        )
    else:
        yield f"No population was given{where}, so the study's own was used, and shares are shares of that."


def _doubts(numbers: SeasonsNumbers, fitted: Sequence[Row]) -> Iterator[str]:
    survey = numbers.facts.survey
    if bound := Counter(name for row in fitted for name in row.on_bound if name != OFTEN_BOUND):
        counts = listed(f"{name} in {count:,}" for name, count in bound.items())
        yield f"Of {counted(len(fitted), 'fit')}, a bound sets {counts}. Widen it with `bounds`."
    if numbers.facts.is_default and any({"gamma", "delta"} & row.parameters.keys() for row in fitted):
        yield "One curve hardly tells gamma, delta and beta apart: quite different values fit almost as well."
    if cut := sum(not outbreak.span.whole for outbreak in survey.outbreaks):
        yield f"Cut short by a gap or by an end of the series: {counted(cut, 'outbreak')}."
    short = sum(np.sum(~np.isnan(series.weekly)) < 52 for series in survey.series.values())
    if short and not numbers.method.whole:
        yield f"With under a year of counts, outbreaks may have raised the baseline of {short:,} series."
