"""EpiEstim's own results for a school outbreak of 2009."""

import numpy as np
import pandas as pd
import pytest

import sickbay

COLUMNS = {
    "mean": "Mean(R)",
    "sd": "Std(R)",
    "lower": "Quantile.0.025(R)",
    "median": "Median(R)",
    "upper": "Quantile.0.975(R)",
}


@pytest.fixture
def compared(run, shared):
    def compare(example, *options):
        result = run("rt", shared("data/epiestim/Flu2009_incidence.csv"), "--new", "I", *options, "--json")
        ours, theirs = (
            pd.DataFrame(result["windows"]),
            pd.read_csv(shared(f"data/epiestim/Example{example}_R.csv")),
        )
        assert ours["start"].tolist() == theirs["date_start"].tolist()
        assert ours["end"].tolist() == theirs["date_end"].tolist()
        return ours[list(COLUMNS)].to_numpy(), theirs[list(COLUMNS.values())].to_numpy()

    return compare


def test_a_tabulated_serial_interval(compared, shared):
    ours, theirs = compared(1, "--serial-table", shared("data/epiestim/Flu2009_si_distr.csv"))
    assert ours == pytest.approx(theirs, abs=1e-6)


def test_a_parametric_serial_interval(compared):
    ours, theirs = compared(3, "--serial-interval", "2.6,1.5")
    assert ours == pytest.approx(theirs, abs=1e-6)


def test_an_uncertain_serial_interval(compared):
    options = (
        "--serial-interval",
        "2.6,1.5",
        "--serial-uncertainty",
        "1,0.5",
        "--serial-bounds",
        "1,4.2,0.5,2.5",
    )
    ours, theirs = compared(4, *options)
    fixed, _ = compared(3, *options[:2])
    # EpiEstim drew 100 serial intervals, and 100 values of R for each.
    between = np.maximum(ours[:, 1] ** 2 - fixed[:, 1] ** 2, 0)
    error = np.sqrt(between / 100 + ours[:, 1] ** 2 / 10_000)
    assert np.abs((ours[:, 0] - theirs[:, 0]) / error).max() < 3
    # A 2.5% quantile has 2.7 times the sampling error of a mean, and at most 100 independent draws.
    assert np.abs((ours - theirs) / ours[:, 1:2]).max() < 2 * 2.7 / 10
    assert np.abs(ours[:, 1] - theirs[:, 1]).sum() < np.abs(fixed[:, 1] - theirs[:, 1]).sum() / 3


def test_the_discretised_gamma():
    table = pd.DataFrame({"day": range(9), "cases": 3})
    chances = sickbay.rt(table, new="cases", serial_interval=(2.6, 1.5)).to_frame("serial_interval")["chance"]
    assert chances[:6].tolist() == pytest.approx(
        [0, 0.233172, 0.358579, 0.198111, 0.103343, 0.052905], abs=1e-6
    )
