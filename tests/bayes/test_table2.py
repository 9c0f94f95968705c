"""Table 2 of Avilov et al. 2024, against posterior means that were recomputed without sickbay."""

import pytest

import sickbay

NAMES = ("beta", "bypass", "seed", "delta", "epsilon", "susceptible")
CHECKED = {
    1: (6.71, 0.65, 0.75, 0.74, 0.97),
    2: (6.12, 0.65, 0.78, 0.76, 0.97, 574),
    3: (4.75, 0.64, 0.89, 0.82, 0.96),
}


@pytest.mark.parametrize("scenario", CHECKED)
def test_the_scenario_is_reproduced(school, daily, scenario):
    study, result = sickbay.Study.read(school / "boarding-school-daily.toml"), daily
    if scenario > 1:
        free = {"parameters": study.tables["parameters"] | {"susceptible": {"bounds": [0, 763]}}}
        changes = free if scenario == 2 else {"initial": {"S": "rest", "E": "seed"}}
        result = sickbay.fit(study.revised(changes), intervals="bayes")
    assert result["bayes"]["converged"]
    errors = result.to_frame("convergence").set_index("name")["error_of_mean"]
    for name, mean in zip(NAMES, CHECKED[scenario], strict=False):
        # The checked means are rounded, and have a Monte Carlo error like this run's.
        allowed = 3 * 2**0.5 * errors[name] + (0.5 if mean > 100 else 0.005)
        assert result["parameters"][name]["estimate"] == pytest.approx(mean, abs=allowed)
    limits = {1: ("beta", 4.49, 9.44), 2: ("susceptible", 454, 722)}
    if scenario in limits:
        name, *ends = limits[scenario]
        assert [result["parameters"][name][end] for end in ("lower", "upper")] == pytest.approx(
            ends, rel=0.04
        )
