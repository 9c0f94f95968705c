"""The estimates against closed forms, slow twins and simulated outbreaks."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sickbay


def line_list(*onsets, **columns):
    return pd.DataFrame({"id": list("abcdefghij"[: len(onsets)]), "onset": onsets, **columns})


def test_cases_who_infect_nobody_count_in_the_mean():
    result = sickbay.trace(line_list(10, 10, 12, 12, room=list("ABAA")), room="room", until=30)
    assert [case["offspring"] for case in result["cases"]] == pytest.approx([2, 0, 0, 0])
    assert result["mean_offspring"] == pytest.approx(0.5)


def test_draws_without_a_law_are_not_ignored_in_silence():
    assert any(
        "`draws` was not used" in line for line in sickbay.trace(line_list(10, 12), draws=200)["warnings"]
    )


def test_one_exposure_gives_the_binomial_estimate_and_its_likelihood_interval():
    result = sickbay.trace(line_list(10, 12, 12, 12), population=21, presymptomatic=1, latent=1, until=400)
    before = result["infectivity"]["everyone"]["before"]
    assert before["estimate"] == pytest.approx(3 / 20, rel=1e-5)
    drop = stats.binom.logpmf(3, 20, 3 / 20) - stats.binom.logpmf(3, 20, before["upper"])
    assert 2 * drop == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-3)
    # No infection in 17 people over two days of 3 sources: the limit is where that has the same drop.
    after = result["infectivity"]["everyone"]["after"]
    assert (after["estimate"], after["lower"]) == (0, 0)
    assert -2 * 17 * 3 * np.log1p(-after["upper"]) == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_counts_and_probabilities_match_a_pair_by_pair_twin(seed):
    rng, weight = np.random.default_rng(seed), 0.5 * (seed % 2)
    onset = dict(enumerate(rng.integers(10, 24, 25).tolist()))
    first = rng.integers(0, 25, 160)
    roster = pd.DataFrame({"id": np.arange(160) % 40, "kind": rng.choice(["class", "bed"], 160)})
    roster = roster.assign(
        room=rng.choice(list("ABC"), 160), start=first, end=first + rng.integers(0, 15, 160)
    )
    cases = pd.DataFrame({"id": onset.keys(), "onset": onset.values()}).eval("last_day_ill = onset + 2")
    result = sickbay.trace(cases, rooms=roster, ill_weight=weight, days_off="13..14", shut="class", d_day=15)
    stays = list(roster.itertuples())

    def rooms(person, day):
        held = {(s.kind, s.room) for s in stays if s.id == person and s.start <= day <= s.end}
        return {room for room in held if room[0] == "bed" or day not in (13, 14)}

    def hazard(chance):
        return -np.log1p(-(chance["estimate"] or 0))

    table = result.to_frame("cases").set_index("id")
    reached, offspring, estimates = dict.fromkeys(onset, 0), dict.fromkeys(onset, 0), result["infectivity"]
    for case, day in ((case, when - 4) for case, when in onset.items()):
        force = {}
        for source, when in onset.items():
            strength = (when - 2 <= day < when) + weight * (when <= day <= when + 2)
            shared = rooms(case, day) & rooms(source, day) if strength else set()
            reached[source] += bool(shared)
            force[source] = sum(
                strength * hazard(estimates[k]["after" if day > 15 else "before"]) for k, _ in shared
            )
        for source in onset:
            offspring[source] += force[source] / (sum(force.values()) + hazard(result["outside"]))
    assert table["reached"].to_dict() == {str(case): count for case, count in reached.items()}
    assert table["offspring"].to_dict() == pytest.approx(
        {str(case): mean for case, mean in offspring.items()}
    )
    assert table["offspring"].sum() == pytest.approx(table["inside_probability"].sum())
    assert np.allclose(result.to_frame("places").groupby("id")["probability"].sum(), 1)
    for row in result.to_frame("room_days").itertuples():
        present = [person for person in range(40) if (row.kind, row.room) in rooms(person, row.day)]
        assert sum(onset.get(person, 99) - 4 >= row.day for person in present) == row.S
        assert sum(onset.get(person, 99) - 4 == row.day for person in present) == row.G


@pytest.mark.parametrize("weight", [0, 0.5])
def test_the_sampler_matches_an_enumeration_of_every_history(weight):
    onset, healthy, days = np.array([4, 6, 7]), 2, np.arange(13)
    latent, early = {0: 0.4, 1: 0.6}, {1: 0.3, 2: 0.7}
    lags = [(1 + e + p, latent[e] * early[p]) for e in latent for p in early]
    seen = np.array([sum(chance for lag, chance in lags if day + lag <= 12) for day in days])
    outside, before, after = stats.gamma(0.5).ppf(stats.qmc.Sobol(3, rng=0).random(2**14)).T
    hazard = np.where(days[:, None] <= 4, before, after)
    links, observations = np.zeros((3, 3)), 0
    for history in itertools.product(itertools.product(latent, early), repeat=3):
        e, p = np.array(history).T
        infected, since = onset - p - e - 1, days[:, None] - onset
        sources = ((-p <= since) & (since < 0)) + weight * ((since >= 0) & (since < 2))
        force = outside + hazard * sources.sum(axis=1)[:, None]
        escapes = healthy * seen + (days[:, None] < infected).sum(axis=1)
        chance = np.exp(-escapes @ force) * np.prod(-np.expm1(-force[infected]), axis=0)
        chance *= np.prod([latent[a] * early[b] for a, b in history])
        observations += chance.sum()
        links += sources[infected] * (hazard[infected] / force[infected] @ chance)[:, None]
    laws = {"latent": "table(0.4, 0.6)", "presymptomatic": "table(0, 0.3, 0.7)"}
    result = sickbay.trace(
        line_list(*onset),
        population=5,
        until=12,
        ill_days=2,
        ill_weight=weight,
        draws=5000,
        workers=1,
        **laws,
    )
    drawn = result.to_frame("infectors").pivot(index="id", columns="infector", values="probability")
    drawn = drawn.reindex(index=list("abc"), columns=list("abc")).fillna(0)
    assert drawn.to_numpy() == pytest.approx(links / observations, abs=0.03)


@pytest.mark.parametrize("laws", ["FIXED", "LAWS"])
def test_a_large_simulated_outbreak_is_recovered(outbreaks, laws):
    outbreak = outbreaks["simulate"](1, people=5000, laws=outbreaks[laws])
    result = sickbay.trace(outbreak.cases, rooms=outbreak.roster, draws=200, **outbreak.options)
    for kind, truths in outbreaks["CHANCES"].items():
        for period, truth in zip(("before", "after"), truths, strict=True):
            row = result["infectivity"][kind][period]
            assert abs(row["estimate"] - truth) < 3.3 * (row["upper"] - row["lower"]) / 3.92 < truth
    links = result.to_frame("infectors")
    right = links["infector"] == links["id"].map(outbreak.cases.set_index("id")["infector"])
    for low, high in itertools.pairwise([0, 0.2, 0.5, 0.8, 1]):
        stated = links["probability"][links["probability"].between(low, high, "right")]
        assert abs(right[stated.index].sum() - stated.sum()) < 3.3 * np.sqrt((stated * (1 - stated)).sum())


def test_workers_change_nothing_and_the_study_of_laws_runs(example, tmp_path):
    options = {"population": 56, "latent": "gamma(1, 3)", "ill_weight": 0.1, "draws": 200}
    one, two = (sickbay.trace(example("ship"), workers=workers, **options) for workers in (1, 2))
    assert dict(one) == dict(two)
    assert one["cases"] != sickbay.trace(example("ship"), seed=1, **options)["cases"]
    (tmp_path / "sepir.toml").write_text(one.files["sepir.toml"], encoding="utf-8")
    assert sickbay.simulate(tmp_path / "sepir.toml", days=60).to_frame()["infected"].is_monotonic_decreasing


def test_memory_stays_far_below_the_square_of_the_cases():
    rng = np.random.default_rng(0)
    cases = pd.DataFrame({"id": range(10_000), "onset": rng.integers(0, 6, 10_000)})
    cases["room"] = rng.integers(0, 1000, 10_000)
    sickbay.trace(cases.head(20), room="room")
    tracemalloc.start()
    try:
        result = sickbay.trace(cases, room="room", shared_room=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(result.cases) == 10_000
    assert peak < 0.1 * 8 * 10_000**2
