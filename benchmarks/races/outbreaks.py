"""Stochastic runs against FastGEMF, EoN and rebop. The network is built beforehand."""

import math

import numpy as np

import sickbay
from races.timing import agree, race, timed
from sickbay.engine.stochastic.runs import Request
from sickbay.methods.simulation.mixing import Mixing
from sickbay.methods.simulation.variants import BASELINE, variants_of
from sickbay.study.contacts import build_network


def sir(people, beta, first):
    flows = {"S -> I": {"force": f"{beta} * I / N"}, "I -> R": {"after": "exponential(1)"}}
    return sickbay.Study(population=people, flows=flows, initial={"S": "rest", "I": first})


def seir(people):
    flows = {"S -> E": {"force": "2 * I / N"}, "E -> I": {"rate": 1}, "I -> R": {"rate": 1}}
    return sickbay.Study(population=people, flows=flows, initial={"S": "rest", "I": 20})


def runner(study, network=None):
    """Gives the final sizes of so many runs, with daily curves, as `simulate` makes them."""
    run = Mixing("exact", network).runner(variants_of(study, None)[BASELINE], 100.0)
    return lambda count: run(Request(0, "bench", range(count), np.arange(101.0), 100.0)).infected


def _same_mean(what, ours, theirs):
    agree(what, np.mean(ours), np.mean(theirs), 4 * np.std(ours) * math.sqrt(1 / len(ours) + 1 / len(theirs)))


def network(small):
    import EoN
    import fastgemf
    import networkx as nx

    schema = fastgemf.ModelSchema("SIR").define_compartment(["S", "I", "R"]).add_network_layer("contacts")
    schema.add_node_transition(name="recovery", from_state="I", to_state="R", rate="delta")
    schema.add_edge_interaction(
        name="infection", from_state="S", to_state="I", inducer="I", network_layer="contacts", rate="beta"
    )
    people, beta, first, runs = 3000 if small else 100_000, 0.3, 100, 10
    graph, work = (
        nx.fast_gnp_random_graph(people, 10 / people, seed=1),
        f"An outbreak on a random network of {people:,}",
    )
    matrix = nx.to_scipy_sparse_array(graph, format="csr")
    run = runner(sir(people, beta, first), build_network(matrix, people, per_edge=True))
    ours, sizes = timed(lambda: run(runs))
    setup = (
        fastgemf.ModelConfiguration(schema).add_parameter(beta=beta, delta=1).get_networks(contacts=matrix)
    )
    start = {"exact": (np.arange(people) < first).astype(int)}

    def in_fastgemf():
        simulation = fastgemf.Simulation(setup, initial_condition=start, stop_condition={"time": 100}, nsim=1)
        return timed(simulation.run, 1, warm=False)[0], simulation.get_results()[1][2][-1]

    def in_eon():
        return timed(
            lambda: EoN.fast_SIR(graph, beta, 1, initial_infecteds=range(first))[3][-1], 1, warm=False
        )

    for peer, once in (("FastGEMF", in_fastgemf), ("EoN `fast_SIR`", in_eon)):
        times, theirs = zip(*(once() for _ in range(3)), strict=True)
        _same_mean(f"The final size in {peer}", sizes, theirs)
        yield race(work, peer, ours / runs, np.median(times))


def well_mixed(small):
    import rebop

    people, runs = 100_000, 5 if small else 30
    system, run, rng = rebop.Gillespie(), runner(seir(people)), np.random.default_rng(0)
    system.add_reaction(2 / people, ["S", "I"], ["E", "I"])
    system.add_reaction(1, ["E"], ["I"])
    system.add_reaction(1, ["I"], ["R"])

    def in_rebop(start):
        return timed(lambda: [system.run(start, 100, 100, rng=rng) for _ in range(runs)])

    ours, sizes = timed(lambda: run(runs))
    theirs, ends = in_rebop({"S": people - 20, "I": 20})
    # A run in which nothing happens shows what rebop spends on the call and on its table of results.
    theirs -= in_rebop({"S": people})[0]
    _same_mean("The final size", sizes, [int(end["R"][-1]) for end in ends])
    yield race(f"A well-mixed SEIR run of {people:,}", "rebop", ours / runs, theirs / runs)
