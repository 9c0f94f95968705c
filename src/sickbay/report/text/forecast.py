"""What `forecast` says."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

from sickbay.report.text.discover import LABELS
from sickbay.report.text.nowcast import reporting_cautions, reporting_findings
from sickbay.report.text.tables import TableWords
from sickbay.report.text.wording import (
    between,
    counted,
    date,
    decimals,
    listed,
    number,
    percent,
    probability,
    span,
    weight_text,
)
from sickbay.results.forecast import Backtest, Band, Context, ForecastNumbers, Moment
from sickbay.results.numbers import Words
from sickbay.selection.answer import Story
from sickbay.selection.candidate import Candidate
from sickbay.selection.features import YES

TABLES = TableWords(
    headings={
        "lower_90": "90% band from",
        "upper_90": "To",
        "over_capacity": "Chance of exceeding capacity",
        "bed_days_averted": "Bed-days averted",
        "wis": "Score",
        "flat_wis": "Flat baseline's score",
        "relative_wis": "Ratio",
        "coverage_90": "Share in 90% band",
        "location": "Place",
        "origin": "Forecast made on",
        "peak_error": "Error in height",
        "peak_day_error": "Error in days",
    },
    cells={
        "over_capacity": probability,
        "coverage_90": percent,
        "relative_wis": decimals(2),
        "weight": weight_text,
    },
)
_NAMED_FAILURES, _NAMED_PLACES = 5, 5


def words(numbers: ForecastNumbers) -> Words:
    context = numbers.context
    submitted = sorted(numbers.texts)
    files = [f"The file for the hub is {submitted[0]}."] if len(submitted) == 1 else []
    cautions = [*_failures(context), *_data_cautions(context)]
    if numbers.backtest:
        if numbers.backtest.coverage_90 < 0.8:
            cautions.insert(
                0, "The bands held too few of the later counts, so treat these forecasts as overconfident."
            )
        return Words(f"Back-test: {context.title}", [*_backtest_findings(numbers.backtest), *files], cautions)
    if not numbers.series:
        return Words(f"Forecast: {context.title}", [*_places_findings(numbers), *files], cautions)
    return Words(
        f"Forecast: {context.title}", [*_findings(numbers), *files], [*_cautions(numbers), *cautions]
    )


def model_title(structure: str | Candidate | Story | int) -> str:
    if isinstance(structure, Candidate):
        options = (name.split(":", 1) for name, option in structure.choice.items() if option == YES)
        return (
            listed(
                LABELS[kind].format(subject)
                for kind, subject in options
                if kind in LABELS and not kind.endswith("_stage")
            )
            or "the plain chain"
        )
    if isinstance(structure, Story):
        parts = {
            "a change on an unknown day": structure.unstated_change,
            "a common exposure": structure.common_source,
        }
        extras = listed(part for part, present in parts.items() if present)
        return f"spread from person to person{extras and ', with '}{extras}"
    return structure if isinstance(structure, str) else f"a wave like the {structure} earlier ones"


def _count(band: Band) -> str:
    return f"{round(band.median):,} ({round(band.lower):,} to {round(band.upper):,})"


def _moment(moment: Moment) -> str:
    if moment.upper is None:
        return f"{date(moment.median)} ({date(moment.lower)} or later)"
    return f"{date(moment.median)} ({span(moment.lower, moment.upper)})"


def _findings(numbers: ForecastNumbers) -> Iterator[str]:
    context, last = numbers.context, date(numbers.context.last)
    yield f"From the counts up to {date(numbers.origin)}. Brackets hold 90% intervals."
    if planned := [date(day) for day in context.diagnostics.planned]:
        yield (
            f"Every figure allows for what is to be done on {listed(planned)}. The counts cannot yet show "
            "its effect, which is taken from the prior."
        )
    for name, series in numbers.series.items():
        more = f" {_count(series.to_come)} more will be reported by {last}." if series.to_come else ""
        if series.peak_ahead < 0.05:
            peak = f"{series.peak.median:,.0f} on {date(series.peak_time.median)}"
            yield f"The count of {name} has most likely peaked, at {peak}.{more}"
        else:
            yield f"The count of {name} peaks at {_count(series.peak)} on {_moment(series.peak_time)}.{more}"
    ending = (
        f"It is likely to go on beyond {last}."
        if numbers.end.median is None
        else f"It is over by {_moment(numbers.end)}."
    )
    cases = (
        "people infected"
        if context.diagnostics.earlier_waves is None
        else "reported cases above the usual level"
    )
    yield f"The final size is {_count(numbers.final_size)} {cases}. {ending}"
    if numbers.bed_days:
        yield f"The count of {context.beds} will add up to {_count(numbers.bed_days)} more bed-days."
    if capacity := numbers.capacity:
        first = f", first on {_moment(capacity.first)}" if capacity.first and capacity.chance >= 0.05 else ""
        chance = probability(capacity.chance)
        yield f"The chance that {context.beds} exceeds {capacity.limit:,.10g} is {chance}{first}."
    for name, scenario in numbers.scenarios.items():
        start = f"model day {scenario.from_day:g}" if scenario.start is None else date(scenario.start)
        days = f" and {_count(scenario.bed_days_averted)} bed-days" if scenario.bed_days_averted else ""
        over = (
            f" The chance of exceeding capacity is {probability(scenario.capacity.chance)}."
            if scenario.capacity
            else ""
        )
        yield f'"{name}" from {start} averts {_count(scenario.cases_averted)} cases{days}.{over}'
    if numbers.reporting:
        yield from reporting_findings(numbers.reporting)


def _cautions(numbers: ForecastNumbers) -> Iterator[str]:
    context, diagnostics = numbers.context, numbers.context.diagnostics
    if diagnostics.left_flat:
        yield (
            f"The counts so far say little of {listed(diagnostics.left_flat)}, so any value within the "
            "bounds is taken as equally likely. If some are not plausible, narrow the bounds or give a prior."
        )
    if diagnostics.earlier_waves is None and context.few_cases:
        yield (
            "So few cases cannot show whether there is an outbreak at all. The forecast supposes that one "
            "has begun, and understates the chance that it dies out."
        )
    if diagnostics.earlier_waves is not None and diagnostics.earlier_waves < 3:
        seen = counted(diagnostics.earlier_waves, "earlier outbreak")
        yield f"The counts show only {seen}, so the priors are weak."
    for name in diagnostics.poorly_fitted:
        yield (
            f"The best model fits {name} poorly, so do not trust this forecast. "
            "It describes one outbreak; for years of weekly counts, give `priors='seasons'`."
        )
    if next(iter(numbers.series.values())).peak_ahead > 0.5:
        yield (
            "The counts have probably not yet peaked, so the peak and the final size rest on the priors as "
            "much as on the data. Forecast again with each new row."
        )
    if numbers.end.upper is None:
        yield (
            f"In over 5% of paths the outbreak goes on beyond {date(context.last)}, where peaks, sizes and "
            "what is averted stop being counted. A larger `days` follows it further."
        )
    for name, last in context.late_series:
        yield f"The last count of {name} is that of {date(last)}."
    for name, scenario in numbers.scenarios.items():
        if scenario.start is not None and _is_before(scenario.start, numbers.origin):
            yield f'"{name}" begins before the last row, so it shows what would have been.'
    if numbers.reporting:
        yield from reporting_cautions(numbers.reporting)
    if diagnostics.taken_as_complete:
        yield (
            "The newest counts were taken as complete. Late reports are allowed for only in a table whose "
            "columns are all of new cases, with what-ifs that set no parameter."
        )
    if context.hides_infections:
        yield (
            "New cases alone cannot tell the unreported from the immune. The final size and the cases "
            "averted include unreported cases, and so rest on the priors."
        )


def _is_before(first: object, second: object) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return first < second
    return str(first) < str(second)


def _data_cautions(context: Context) -> Iterator[str]:
    yield from context.diagnostics.notes
    if context.totals_left_out:
        yield "Totals were left out: they are known only afterwards, and would leak into the forecast."


def _failures(context: Context) -> Iterator[str]:
    calendar = context.calendar
    for failure in context.failures[:_NAMED_FAILURES]:
        place = f" of {failure.place}" if failure.place else ""
        since = (
            ""
            if failure.cutoff is None
            else f" from {date(calendar.times([failure.cutoff - calendar.offset])[0])}"
        )
        yield f"No forecast{place}{since}: {failure.error.cause}"
    if (more := len(context.failures) - _NAMED_FAILURES) > 0:
        yield f"{counted(more, 'more forecast')} could not be made."


def _places_findings(numbers: ForecastNumbers) -> Iterator[str]:
    how = (
        "together, from what their seasons and present trends share"
        if numbers.context.pooled
        else "one by one"
    )
    places = counted(len(numbers.groups), "place")
    yield f"From the counts up to {date(numbers.origin)}: {places}, forecast {how}."
    known = numbers.counts[numbers.counts["used"] & (numbers.counts["series"] == numbers.bands["series"][0])]
    ahead = numbers.days_ahead.set_index("location")
    last = known.groupby("location")["observed"].last()[ahead.index]
    by = date(ahead.iloc[:, 0].max())
    highest = listed(
        f"{number(row['median'])} ({between(row['lower_90'], row['upper_90'])}) in {place}"
        for place, row in ahead.nlargest(_NAMED_PLACES, "median").iterrows()
    )
    which = "the highest counts to expect are" if len(ahead) > _NAMED_PLACES else "expect"
    yield f"On {by}, {which} {highest}. Brackets hold 90% intervals."
    above, below = ahead["lower_90"] > last, ahead["upper_90"] < last
    trends = {"clearly higher": above, "clearly lower": below, "not clearly different": ~(above | below)}
    said = [f"{trend} in {_some_places(ahead.index[held])}" for trend, held in trends.items() if held.any()]
    yield f"Beside the last count, that is {'; '.join(said)}."


def _some_places(labels: Collection[str]) -> str:
    return counted(len(labels), "place") if len(labels) > _NAMED_PLACES else listed(labels)


def _backtest_findings(backtest: Backtest) -> Iterator[str]:
    yield (
        f"Over {backtest.forecasts:,} forecasts from {counted(backtest.origins, 'origin')}, the weighted "
        f"interval score is {number(backtest.wis)}, which is {number(backtest.relative_wis, 2)} of the flat "
        f"baseline's {number(backtest.flat_wis)}. Lower is better."
    )
    yield (
        f"The 90% bands held {percent(backtest.coverage_90)} of the later counts, and the 50% bands "
        f"{percent(backtest.coverage_50)}."
    )
    if not math.isnan(backtest.peak_error):
        yield (
            f"The highest count to come was missed by {number(backtest.peak_error)} and by "
            f"{number(backtest.peak_day_error)} days on average; the flat baseline missed it by "
            f"{number(backtest.flat_peak_error)} and by {number(backtest.flat_peak_day_error)} days."
        )
