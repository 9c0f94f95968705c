"""Tables of new cases, which the renewal model of `analyse` forecasts. The tables are simulated."""

import numpy as np
import pandas as pd
import pytest

import sickbay
from sickbay.errors import InputError
from sickbay.methods.forecasting import renewal

KNOWN = {"incidence": "cases", "population": 10**8, "disease": "influenza", "draws": 200}
WEEKDAYS = np.array([1.4, 1.2, 1.1, 1.1, 1.1, 0.6, 0.5])


def growing(days, rate=0.08, first=300):
    """From a Monday."""
    return pd.DataFrame(
        {"date": pd.date_range("2024-01-01", periods=days), "cases": first * np.exp(rate * np.arange(days))}
    )


def test_weekdays_and_late_reports_are_carried_into_the_forecast():
    table = growing(35)
    table["cases"] *= np.resize(WEEKDAYS, 35)
    reports = pd.concat(
        table.assign(reported=table["date"] + pd.Timedelta(days=lag), cases=(share * table["cases"]).round())
        for lag, share in enumerate([0.3, 0.5, 0.2])
    )
    result = sickbay.forecast(
        reports,
        report_date="reported",
        as_of="2024-01-28",
        days=7,
        reading=sickbay.Reading(versions=False),
        **KNOWN,
    )
    assert result.reporting.last_share == pytest.approx(0.3, abs=0.02)
    assert result.series["cases"].quantiles["0.5"] == pytest.approx(table["cases"][28:], rel=0.1)


def test_closed_days_are_carried_as_they_will_be_reported(shared):
    reading = sickbay.Reading(closed="sat,sun", closed_as="carried")
    table = shared("faults/closed-days/counts.csv")
    result = sickbay.forecast(table, population=6e7, new="cases", reading=reading, days=8, draws=200)
    wanted = [18851, 8537, 9957, 11407, 13699, 0, 0, 55698]
    assert result.series["cases"].quantiles["0.5"] == pytest.approx(wanted, rel=0.08)


def test_an_analysis_is_forecast_as_its_table_is_also_once_saved(tmp_path):
    table = tmp_path / "ward.csv"
    pd.DataFrame({"day": range(9), "cases": [1, 0, 2, 3, 3, 7, 9, 14, 17]}).to_csv(table, index=False)
    known = {"incidence": "cases", "population": 500, "disease": "influenza"}
    asked = {"draws": 100, "days": 3}
    asked["what_if"] = {
        "same": {"contact": 1, "from": 5},
        "sooner": {"contact": 0.3, "from": 4},
        "now": {"contact": 0.3},
        "safe": {"protect": 1},
    }
    analysis = sickbay.analyse(table, intervals="none", starts=1, **known)
    direct = sickbay.forecast(table, **known, **asked)
    saved = sickbay.forecast(analysis.save(tmp_path / "out"), **asked)
    assert saved["scenarios"] == direct["scenarios"]
    assert set(saved.hubverse["location"]) == {"ward"}
    assert saved.inputs == direct.inputs
    averted = {name: scenario.cases_averted for name, scenario in direct.scenarios.items()}
    assert averted["same"].lower == pytest.approx(0, abs=1e-9) == averted["same"].upper
    assert 0 < averted["now"].median < averted["sooner"].median
    assert averted["now"].median < averted["safe"].median <= averted["safe"].upper < 500 - 56
    with pytest.raises(InputError, match="already settled"):
        sickbay.forecast(analysis, disease="measles")
    with pytest.raises(InputError, match="already settled"):
        sickbay.forecast(analysis, reading=sickbay.Reading(gaps="zero"))


def test_what_the_model_cannot_use_is_named():
    stated = {
        "bounds": {"stage": (1, 2)},
        "intervention": ["2023-11-01", "2024-01-09"],
        "holidays": "2024-01-07",
    }
    result = sickbay.forecast(growing(6, first=3), days=1, **stated, **KNOWN)
    assert "allows for what is to be done on 9 January 2024." in result.findings[1]
    notes = " ".join(result.warnings)
    assert "on stage were not used" in notes
    assert "2023-11-01 was not used" in notes
    assert "2024-01-09" not in notes
    assert "effect is unknown" in notes


def test_a_back_test_knows_of_no_later_intervention_and_no_total(monkeypatch):
    def tell(columns, knowledge, *_, **__):
        raise InputError(f"{len(columns.counts)} rows, {knowledge.interventions}, {columns.total}")

    monkeypatch.setattr(renewal, "explain_incidence", tell)
    later = {"intervention": ["2024-01-03", "2024-01-08"], "total": 9000}
    with pytest.raises(InputError, match=r"7 rows, \(2.0,\), None"):
        sickbay.forecast(growing(9), backtest=True, origin="2024-01-07", **later, **KNOWN)


def test_halving_contact_as_kikwit_ends_averts_few_cases(shared):
    table, changes = shared("data/kikwit-1995/daily.csv"), {"half": {"contact": 0.5}}
    result = sickbay.forecast(
        table, population=200_000, new="onset", disease="ebola", what_if=changes, draws=200
    )
    assert result.scenarios["half"].cases_averted.median < 10
    assert 292 <= result.final_size.median < 1000
