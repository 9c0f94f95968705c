"""Stochastic runs against FastGEMF, EoN and rebop, on one core. Networks are built beforehand."""

import math

import networkx as nx
import numpy as np

import sickbay
from races.timing import Row, agree, timed
from sickbay.analyses.simulate.mixing import Mixing
from sickbay.analyses.simulate.variants import BASELINE, variants_of
from sickbay.engine.stochastic.runs import Request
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


def networks():
    import EoN
    import fastgemf

    schema = fastgemf.ModelSchema("SIR").define_compartment(["S", "I", "R"]).add_network_layer("contacts")
    schema.add_node_transition(name="recovery", from_state="I", to_state="R", rate="delta")
    schema.add_edge_interaction(
        name="infection", from_state="S", to_state="I", inducer="I", network_layer="contacts", rate="beta"
    )
    graphs = (
        ("a random network of 100,000", nx.fast_gnp_random_graph(100_000, 1e-4, seed=1), 0.3, 100, 20, 2),
        ("the complete graph of 763", nx.complete_graph(763), 2 / 762, 20, 2000, 10),
    )
    for name, graph, beta, first, runs, peer_runs in graphs:
        people, matrix = len(graph), nx.to_scipy_sparse_array(graph, format="csr")
        run = runner(
            sir(people, beta, first),
            build_network("complete" if people < 1000 else matrix, people, per_edge=True),
        )
        ours, sizes = timed(lambda: run(runs), 3)
        setup = (
            fastgemf.ModelConfiguration(schema)
            .add_parameter(beta=beta, delta=1)
            .get_networks(contacts=matrix)
        )
        start = {"exact": (np.arange(people) < first).astype(int)}
        took, theirs = [], []
        for _ in range(peer_runs):
            simulation = fastgemf.Simulation(
                setup, initial_condition=start, stop_condition={"time": 100}, nsim=1
            )
            took.append(timed(simulation.run)[0])
            theirs.append(simulation.get_results()[1][2][-1])
        _same_mean(f"The final size on {name}", sizes, theirs)
        yield Row(f"One outbreak on {name}", "FastGEMF", ours / runs, np.median(took), 200)
        timings = [
            timed(lambda: EoN.fast_SIR(graph, beta, 1, initial_infecteds=range(first))[3][-1])
            for _ in range(peer_runs)
        ]
        _same_mean(f"The final size on {name}", sizes, [size for _, size in timings])
        yield Row(
            f"One outbreak on {name}", "EoN `fast_SIR`", ours / runs, np.median([t for t, _ in timings]), 40
        )


def well_mixed():
    import rebop

    for people, runs in ((763, 1000), (100_000, 40)):
        system, run, rng = rebop.Gillespie(), runner(seir(people)), np.random.default_rng(0)
        system.add_reaction(2 / people, ["S", "I"], ["E", "I"])
        system.add_reaction(1, ["E"], ["I"])
        system.add_reaction(1, ["I"], ["R"])
        start = {"S": people - 20, "I": 20}
        ours, sizes = timed(lambda: run(runs), 3)
        theirs, ends = timed(lambda: [system.run(start, 100, 100, rng=rng) for _ in range(runs)], 2)
        _same_mean("The final size", sizes, [int(end["R"][-1]) for end in ends])
        yield Row(f"A well-mixed SEIR run of {people:,}", "rebop", ours / runs, theirs / runs, 1)
