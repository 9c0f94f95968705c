import numpy as np
import pytest
import twin
from models import LAWS, SCHOOL, course, sir
from scipy.integrate import solve_ivp

import sickbay


def test_boarding_school_matches_the_checked_curves():
    result = sickbay.simulate(SCHOOL / "boarding-school.toml", days=25)
    bed = [0.285, 2.040, 13.838, 77.878, 225.511, 291.035, 263.880, 234.516, 188.545, 126.033, 66.473, 27.602]
    well = [0, 0.015, 0.136, 0.974, 6.390, 32.757, 100.428, 170.555, 181.406, 155.120, 130.159, 97.818]
    assert result["compartments"]["B"][3:15] == pytest.approx(bed, abs=0.005)
    assert result["compartments"]["C"][3:15] == pytest.approx(well, abs=0.005)
    assert result["infected"] == pytest.approx(512.078, abs=0.002)
    assert (result["r0"], result["generation_time"]) == pytest.approx((8.139, 1.889), abs=5e-4)


@pytest.mark.parametrize("over", [0, 1.5])
@pytest.mark.parametrize("law", LAWS)
def test_skips_shares_competing_exits_and_a_cycle(law, over):
    study = sickbay.Study(
        population=1000,
        flows={
            "S -> E": {"force": "1.5 * (1 + 0.3 * sin(t)) * I / N"},
            "E -> I": {"after": "fixed(1.3)", "skip": 0.4},
            "I -> R": {"after": law, "share": 0.7},
            "I -> H": {"after": "fixed(0.8)", "share": 0.3, "skip": 0.2},
            "I -> Q": {"rate": 0.15},
            "R -> S": {"after": "gamma(4, 3)"},
        },
        initial={"S": "rest", "E": {"count": 30, "entered_over": over}},
    )
    timed = [("E", "I", "fixed(1.3)", 1, 0.4), ("I", "R", law, 0.7, 0), ("I", "H", "fixed(0.8)", 0.3, 0.2)]
    timed.append(("R", "S", "gamma(4, 3)", 1, 0))
    rates = [("S", "E", lambda x, t: 1.5e-3 * (1 + 0.3 * np.sin(t)) * x["I"]), ("I", "Q", lambda x, t: 0.15)]
    initial = dict.fromkeys("SEIRHQ", (0, 0)) | {"S": (970, 0), "E": (30, over)}
    expected, found = twin.solve(timed, rates, initial, 10), course(study, 10)
    for name, curve in expected.items():
        assert found.sizes[name] == pytest.approx(curve, abs=0.1), name
    assert not found.doubts.error


@pytest.mark.parametrize("rate", [0.5, 40, 3000])
def test_fast_rates_match_scipy(rate):
    flows = {
        "S -> E": {"force": "0.9 * I / N"},
        "E -> I": {"rate": rate},
        "I -> R": {"after": "exponential(3)"},
    }
    found = course(sickbay.Study(population=1000, flows=flows, initial={"S": "rest", "I": 2}), 30)

    def slopes(t, y):
        new = 0.9e-3 * y[0] * y[2]
        return [-new, new - rate * y[1], rate * y[1] - y[2] / 3]

    expected = solve_ivp(slopes, (0, 30), [998, 0, 2], "LSODA", found.time, rtol=1e-10, atol=1e-10).y
    assert np.array([found.sizes[c] for c in "SEI"]) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("law", ["fixed(0.001)", "gamma(0.001, 2)", "fixed(0)"])
def test_a_delay_far_shorter_than_the_step_is_almost_no_delay(law):
    flows = {
        "S -> E": {"force": "0.6 * I / N"},
        "E -> I": {"after": law},
        "I -> R": {"after": "exponential(3)"},
    }
    delayed = course(sickbay.Study(population=1000, flows=flows, initial={"S": "rest", "E": 1}), 60)
    assert delayed.sizes["I"][1:] == pytest.approx(course(sir(), 60).sizes["I"][1:], abs=0.2)


def test_discrete_time_is_the_papers_difference_equations():
    values = {"beta": 6.7, "bypass": 0.66, "seed": 0.7, "delta": 0.75, "epsilon": 0.97}
    sizes = {"size_bed": 1, "size_convalescent": 1}
    result = sickbay.simulate(SCHOOL / "boarding-school-daily.toml", days=20, overrides=values | sizes)
    s, e, i, b, c = 512, [0.34 * 0.7, 0, 0], [0.66 * 0.7, 0], [0, 0], [0, 0]
    for day in range(21):
        found = [result["compartments"][name][day] for name in "SEIBC"]
        assert found == pytest.approx([s, sum(e), sum(i), sum(b), sum(c)], abs=1e-9)
        new = s * (1 - (1 - 1 / 763) ** (6.7 * sum(i)))
        c = [0.03 * c[0] + 0.75 * b[1], 0.03 * c[1] + 0.97 * c[0]]
        b = [0.25 * b[0] + i[1], 0.25 * b[1] + 0.75 * b[0]]
        s, e, i = s - new, [0.34 * new, e[0], e[1]], [0.66 * new + e[2], i[0]]


def test_discrete_tables_count_whole_steps_and_rates_go_first():
    flows = {"A -> B": {"after": "table(0.2, 0.3, 0.5)"}, "A -> C": {"rate": 0.1}}
    found = course(sickbay.Study(population=100, step=1, flows=flows, initial={"A": 100}), 3)
    assert found.sizes["A"] == pytest.approx([80, 45, 0, 0])
    assert found.sizes["B"] == pytest.approx([20, 47, 87.5, 87.5])


@pytest.mark.parametrize("law", ["fixed(4)", "erlang(4, 2)", "gamma(4, 3)"])
def test_discrete_occupants_who_entered_earlier_are_the_survivors_of_those_steps(law):
    def left(over):
        initial = {"A": {"count": 100, "entered_over": over}}
        return course(
            sickbay.Study(population=100, step=1, flows={"A -> B": {"after": law}}, initial=initial), 12
        )

    fresh = left(0).sizes["A"]
    aged = fresh[:-2] + fresh[1:-1] + fresh[2:]
    assert left(3).sizes["A"][:11] == pytest.approx(aged / aged[0] * fresh[0], abs=1e-6)


def test_a_share_above_one_moves_everyone_and_says_so():
    found = course(sir(beta=50, infected=100, step=1), 3)
    assert found.sizes["S"][1] == 0
    assert found.doubts.capped
