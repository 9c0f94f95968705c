"""Iwanaga's Tables 2 and 3, and the recorded infectors of Hagelloch."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import sickbay

DAYS_OFF = "sat,sun,2019-01-14"


def test_ship(run, example):
    result = run("trace", example("ship"), "--population", 56, "--days-off", DAYS_OFF, "--json")
    assert result["d_day"] == "2019-01-10"
    assert result["super_spreaders"] == ["1", "2", "3"]
    assert [case["id"] for case in result["cases"]] == [str(i) for i in range(1, 19)]
    assert [case["reached"] for case in result["cases"]] == [6, 12, 7] + [2] * 12 + [0] * 3
    assert [case["channel"] for case in result["cases"]] == [
        "outside",
        "unknown",
        *["inside"] * 15,
        "unknown",
    ]
    daily = pd.DataFrame(result["daily"]).set_index("date")["2019-01-08":"2019-01-18"]
    assert daily["P"].tolist() == [1, 2, 2, 6, 12, 7, 2, 2, 0, 0, 0]
    assert daily["I"].tolist() == [0, 0, 1, 2, 3, 8, 15, 15, 12, 12, 4]
    assert daily["G"].tolist() == [1, 5, 7, 0, 2, 0, 0, 0, 0, 0, 0]
    before, rates = result["infectivity"]["everyone"]["before"], [1 / 54, 5 / (53 * 2), 7 / (48 * 2)]
    expected = [min(rates), max(rates), np.mean(rates), np.std(rates, ddof=1)]
    assert [before[key] for key in ("min", "max", "mean", "sd")] == pytest.approx(expected)
    assert result["infectivity"]["everyone"]["ratio"]["upper"] < 1
    assert [case["id"] for case in result["cases"] if case["recent"]] == ["18"]


def test_dormitory(example):
    result = sickbay.trace(example("dormitory"), population=109, days_off=DAYS_OFF)
    assert (result["d_day"], result["super_spreaders"]) == ("2019-01-09", [])
    channels = [*["outside"] * 9, "inside", "inside", "unknown", "outside"]
    assert [case["channel"] for case in result["cases"]] == channels
    daily = result.to_frame("daily").set_index("date")["2019-01-07":"2019-01-16"]
    assert daily["P"].tolist() == [6, 9, 5, 2, 0, 0, 1, 2, 1, 0]
    assert daily["G"].tolist() == [2, 0, 0, 0, 0, 0, 0, 0, 0, 0]
    assert "do not show that infectivity fell" in result.summary()


def test_the_threshold_must_be_exceeded(example):
    assert sickbay.trace(example("ship"), population=56, threshold=6)["super_spreaders"] == ["2", "3"]


@pytest.mark.parametrize("heading", ["2019-01-{:02}", "{}", "day {}"])
@pytest.mark.parametrize("prefix", ["", "cadet-"])
def test_the_grid_gives_what_the_line_list_gives(example, tmp_path, heading, prefix):
    ship = pd.read_csv(example("ship"), parse_dates=[1, 2]).fillna(pd.Timestamp("2019-01-22"))
    lines = [",".join(["ID", *(heading.format(day) for day in range(5, 23)), "F", "Y"])]
    for name, onset, last in zip(ship["id"], ship["onset"].dt.day, ship["last_day_ill"].dt.day, strict=True):
        states = "S" * (onset - 8) + "EPP" + "I" * (last - onset + 1) + "R" * (22 - last)
        lines.append(",".join([f"{prefix}{name}", *states, "0", "X"]))
    lines.append("P," + ",".join("0" * 18) + ",,")
    (tmp_path / "grid.csv").write_text("\n".join(lines), encoding="utf-8")
    grid, listed = (sickbay.trace(path, population=56) for path in (tmp_path / "grid.csv", example("ship")))
    columns = ["reached", "channel", "offspring"]
    pd.testing.assert_frame_equal(grid.to_frame("cases")[columns], listed.to_frame("cases")[columns])
    assert grid["d_day"] == ("2019-01-10" if "-" in heading else 10)


def test_the_study_says_what_earlier_measures_would_have_saved(example, tmp_path):
    folder = sickbay.trace(example("ship"), population=56).save(tmp_path / "traced")
    values = tomllib.loads((folder / "sepir.toml").read_text(encoding="utf-8"))["parameters"]

    def by_hand(days_earlier):
        # Day 0 is 8 January, with student 1 newly in P and student 2 in E. D-day is day 2.
        susceptible, stages = 54.0, [1.0, 1.0, 0.0]
        for day in range(60):
            hazard = values["before"] if day <= 2 - days_earlier else values["after"]
            new = -susceptible * np.expm1(-hazard * sum(stages[1:]) - values["outside"] * (day <= 10))
            susceptible, stages = susceptible - new, [new, *stages[:2]]
        return 56 - susceptible

    infected = sickbay.simulate(folder / "sepir.toml", days=60).to_frame()["infected"].tolist()
    assert infected == pytest.approx([by_hand(0), by_hand(1), by_hand(2)], rel=1e-3)
    assert infected[0] > 18 > infected[1] > infected[2]
    assert sickbay.load(folder).plot("tree").axes


def test_hagelloch(shared, script):
    hagelloch = script("trace_hagelloch")
    cases = hagelloch["line_list"](shared("data/hagelloch-1861/measles_hagelloch_1861.csv"))
    options = {"room": ["family", "class"], "shared_room": True, **hagelloch["COURSES"]["Fixed days"]}
    assert hagelloch["agreement"](cases, **options)[0] > 5 * hagelloch["random_earlier"](cases)
    result = sickbay.trace(cases, ill_weight=1, population=577, **options)
    assert (result["infectivity"], result["outside"], result.files) == (None, None, {})
    assert "cases only" in result.summary()
