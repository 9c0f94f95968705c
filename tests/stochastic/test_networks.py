"""Runs on networks: against EoN, against exact chances, and on inputs as people have them."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import sickbay
from sickbay.errors import InputError
from sickbay.study.contacts import build_network


def sizes(study, network, runs=2000, **options):
    return np.array(sickbay.simulate(study, runs=runs, network=network, **options)["runs"]["infected"])


def near(share, chance, count):
    return abs(share - chance) < 3.5 * math.sqrt(chance * (1 - chance) / count)


@pytest.mark.parametrize("kind", ["plain", "weighted and directed"])
def test_final_sizes_agree_with_eon(sir, kind):
    eon, rng = pytest.importorskip("EoN"), np.random.default_rng(3)
    graph, options = nx.barabasi_albert_graph(80, 2, seed=1), {}
    if kind != "plain":
        graph, options = (
            nx.gnm_random_graph(80, 320, seed=1, directed=True),
            {"transmission_weight": "weight"},
        )
        nx.set_edge_attributes(graph, {edge: rng.uniform(0, 3) for edge in graph.edges}, "weight")
    theirs = [
        eon.fast_SIR(graph, 0.7, 1.0, initial_infecteds=[5], rng=rng, **options)[3][-1] for _ in range(1200)
    ]
    ours = sizes(sir(80, "0.7 * I / N"), graph, 20_000, per_edge=True, first_cases=[5])
    assert stats.ks_2samp(ours, theirs).pvalue > 1e-3


@pytest.mark.parametrize("force", ["0.5 * I / N", "0.5 * I", "0.5 * I / (S + I + R)"])
def test_per_edge_puts_beta_on_each_edge_however_the_force_is_written(sir, force):
    chain = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "weight": [1, 3]})
    found = sizes(sir(3, force, "fixed(1)"), chain, 20_000, per_edge=True, directed=True, first_cases=["a"])
    assert near(np.mean(found > 1), -math.expm1(-0.5), 20_000)
    assert near(np.mean(found > 2), math.expm1(-0.5) * math.expm1(-1.5), 20_000)


@pytest.mark.parametrize("step", [None, 1])
def test_direction_runs_from_the_first_column_or_the_row(sir, step):
    study = sir(2, "50 * I", "fixed(1)", step=step)
    matrix = sparse.csr_array([[0, 1], [0, 0]])
    assert set(sizes(study, matrix, 20, first_cases=[0])) == {2}
    assert set(sizes(study, matrix, 20, first_cases=[1])) == {1}


@pytest.mark.parametrize("step", [None, 1])
def test_a_complete_edge_list_is_the_well_mixed_model(sir, step):
    study = sir(8, "0.9 * I / N", "erlang(2, 2)", step=step)
    listed, mixed = sizes(study, nx.complete_graph(8), 20_000), sizes(study, None, 20_000, seed=1)
    assert stats.chi2_contingency([np.bincount(listed)[1:], np.bincount(mixed)[1:]]).pvalue > 1e-3


@pytest.mark.parametrize("step", [None, 1])
def test_layers_carry_their_shares_and_the_line_list_says_so(sir, step):
    study = sir(40_000, "0.05 * I / N", "fixed(1)", infected=8000, step=step)
    layers = {"house": "groups(400 x 100)", "school": "complete"}
    result = sickbay.simulate(study, runs=1, network=layers, strengths=[3, 1], list_cases=True)
    cases = result.to_frame("line_list").set_index("id")
    assert len(cases) == result["runs"]["infected"][0]
    later = cases[cases["generation"] > 0]
    sources = cases.loc[later["infector"]]
    at_home = (later["through"] == "house").to_numpy()
    assert near(at_home.mean(), 0.75, len(later))
    assert near(np.sum(cases["generation"] == 1) / 32_000, 0.01, 32_000)
    assert np.all((sources["in house"].to_numpy() == later["in house"].to_numpy())[at_home])
    waits = later["day infected"].to_numpy() - sources["entered I"].to_numpy()
    assert np.all((waits > 0) & (waits <= 1))


def test_reinfection_on_one_edge(sir):
    """Each spell infects the other with chance 1/2 while the other is well."""
    flows = {"S -> I": {"force": "I"}, "I -> S": {"after": "exponential(1)"}}
    study = sickbay.Study(population=3, flows=flows, initial={"S": 2, "I": 1})
    pair = pd.DataFrame({"from": ["a"], "to": ["b"]})
    found = sizes(study, pair, 20_000, per_edge=True, first_cases=["a"])
    assert stats.chisquare(np.bincount(np.minimum(found, 4))[1:], [10_000, 5000, 2500, 2500]).pvalue > 1e-3


@pytest.mark.parametrize("people", [2, 7, 8])
def test_random_networks_can_draw_every_pair_once(people):
    (layer,) = build_network(f"random({people - 1})", people).layers
    assert np.array_equal(layer.matrix.toarray(), ~np.eye(people, dtype=bool))


def test_an_untidy_edge_list_is_tidied_and_reported(sir, tmp_path):
    path = tmp_path / "edges.csv"
    path.write_text("source,target\n007,Zoë\nZoë,007\nZoë,Zoë\nZoë,NA\nhermit,\n", encoding="utf-8")
    result = sickbay.simulate(sir(5, "99 * I"), runs=5, network=path, first_cases=["007"], list_cases=True)
    (layer,) = result["network"]["layers"]
    assert (layer["edges"], layer["self_loops"], layer["repeated"]) == (2, 1, 1)
    assert result["network"]["isolated"] == 2
    assert result.to_frame("line_list")[["id", "infector"]].to_numpy().tolist() == [
        ["007", ""],
        ["Zoë", "007"],
        ["NA", "Zoë"],
    ]
    assert result.to_frame("degrees")["people"].tolist() == [2, 2, 1]
    assert "self-loops dropped: 1" in " ".join(result["warnings"])


@pytest.mark.parametrize(
    ("rows", "total"), [([(1, 2, 3), (2, 1, 3)], 3), ([(1, 2, 3), (2, 1, 1), (1, 2, 1)], 5)]
)
def test_repeated_weights_add_unless_the_list_is_its_own_mirror(rows, total):
    (layer,) = build_network(pd.DataFrame(rows, columns=["i", "j", "weight"]), 2).layers
    assert layer.matrix.toarray().tolist() == [[0, total], [total, 0]]


def test_rooms_and_edges_meet_by_label(sir, tmp_path):
    (tmp_path / "rooms.csv").write_text("id,room\nann,1\nbob,2\ncy,1\ndi,\ned,\n", encoding="utf-8")
    layers = [pd.DataFrame({"from": ["di"], "to": ["cy"]}), f"groups({tmp_path / 'rooms.csv'})"]
    study = sir(5, "99 * I", "fixed(1)")
    result = sickbay.simulate(study, runs=3, network=layers, first_cases=["ann"], list_cases=True)
    assert result.to_frame("line_list")["id"].tolist() == ["ann", "cy", "di"]


def test_school_contacts(sir, shared):
    path = shared("data/school-contacts/edges_aggregated.csv")
    study = sir(242, "1.2 * I / N", "fixed(2)")
    result = sickbay.simulate(study, runs=2000, network=path, weight="seconds")
    assert result["network"]["layers"][0]["edges"] == 8317
    # With a fixed infectious period an outbreak is one cluster of bond percolation.
    edges, rng, clusters = pd.read_csv(path), np.random.default_rng(0), []
    ends = pd.factorize(np.concatenate([edges["i"], edges["j"]]))[0].reshape(2, -1)
    chance = -np.expm1(-2.4 * 241 / 242 * edges["seconds"] / (2 * edges["seconds"].sum() / 242)).to_numpy()
    for _ in range(1000):
        kept = ends[:, rng.random(len(chance)) < chance]
        graph = sparse.coo_array((np.ones(kept.shape[1]), tuple(kept)), shape=(242, 242))
        labels = sparse.csgraph.connected_components(graph, directed=False)[1]
        clusters.append(np.sum(labels == labels[rng.integers(242)]))
    assert stats.ks_2samp(result["runs"]["infected"], clusters).pvalue > 1e-3


@pytest.mark.parametrize(
    ("force", "reason"),
    [
        ("2 * (I / N) ** 0.9", "in proportion"),
        ("2 * I / N / (1 + I)", "in proportion"),
        ("I / (S + I)", "depends on S"),
    ],
)
def test_a_force_without_meaning_on_a_network_is_refused(sir, force, reason):
    with pytest.raises(InputError, match=reason):
        sizes(sir(50, force), "random(4)", 1)


@pytest.mark.parametrize(
    ("network", "options", "words"),
    [
        (nx.path_graph(11), {}, "names 11 people"),
        ("groups(2 x 6)", {}, "holds 12 people"),
        ("groups(0)", {}, "cannot be read"),
        ("random(10)", {}, "out of range"),
        ("random(0)", {}, "Nobody meets"),
        ("compleet", {}, "neither a file"),
        (["complete", "random(2)"], {"strengths": [1]}, "their strengths 1"),
        ("complete", {"strengths": [-1]}, "cannot be strengths"),
        ("complete", {"weight": "w"}, "there is none"),
        (nx.path_graph(10), {"first_cases": [1, 2]}, "starts with 1"),
        (nx.path_graph(10), {"first_cases": ["x"]}, "Nobody is called"),
        (pd.DataFrame({"i": [1], "j": [2], "weight": [-1]}), {}, "negative"),
        (sparse.csr_array((2, 3)), {}, "not square"),
        ("random(2)", {"grid": {"N": [20]}}, "network is fixed"),
    ],
)
def test_bad_networks_are_refused(sir, network, options, words):
    with pytest.raises(InputError, match=words):
        sizes(sir(10), network, 1, **options)


def test_an_adjacency_matrix_is_not_taken_for_an_edge_list(tmp_path):
    (tmp_path / "matrix.csv").write_text(",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n", encoding="utf-8")
    with pytest.raises(InputError, match="adjacency matrix"):
        build_network(tmp_path / "matrix.csv", 3)


def test_labels_that_may_be_slips_are_reported():
    notes = build_network(pd.DataFrame({"from": ["Ann", "ann", "7"], "to": ["NA", "007", "NA"]}), 5).notes
    assert [note.split(" taken")[0] for note in notes] == [
        '"Ann" and "ann" are',
        '"7" and "007" are',
        '"NA" is',
    ]


def test_people_whose_room_is_missing_do_not_share_one(tmp_path):
    (tmp_path / "rooms.csv").write_text("id,room\nann,A\nbob,NA\ncy,A\ndi,NA\n", encoding="utf-8")
    assert build_network(f"groups({tmp_path / 'rooms.csv'})", 4).layers[0].degrees().tolist() == [1, 0, 1, 0]
