"""Topologies against NetworkX's, and the checks of edges and events."""

from random import Random

import networkx as nx
import pytest

from swarm.scenario import TOPOLOGIES


def edges(kind, count, seed=0, **settings):
    graph = TOPOLOGIES[kind](**settings).graph([str(k) for k in range(count)], seed)
    return {(int(first), int(second)) for first, second in graph.edges}


def pairs(graph):
    return {(min(edge), max(edge)) for edge in graph.edges if edge[0] != edge[1]}


@pytest.mark.parametrize("count", [1, 2, 3, 7])
def test_regular_topologies(count):
    assert edges("line", count) == pairs(nx.path_graph(count))
    assert edges("ring", count) == pairs(nx.cycle_graph(count))
    assert edges("star", count) == pairs(nx.star_graph(count - 1))
    assert edges("complete", count) == edges("random", count, p=1) == pairs(nx.complete_graph(count))


@pytest.mark.parametrize(
    ("count", "depth"), [(2, 1), (3, 1), (9, 1), (10, 2), (50, 2), (73, 2), (74, 3), (585, 3), (586, 4)]
)
def test_auto_is_shallow_and_survives_any_one_loss(count, depth):
    plan = TOPOLOGIES["auto"]().graph([str(k) for k in range(count)], seed=count)
    graph, tree = nx.Graph(plan.edges), nx.Graph(plan.tree.items())
    [root] = nx.nodes_with_selfloops(tree)
    assert nx.eccentricity(tree, root) <= depth
    assert (len(graph), nx.is_biconnected(graph)) == (count, True)
    assert plan.max_degree <= 11


@pytest.mark.parametrize("settings", [{}, {"rows": 3}, {"columns": 4}])
def test_a_grid_fills_row_by_row(settings):
    whole = nx.convert_node_labels_to_integers(nx.grid_2d_graph(3, 4), ordering="sorted")
    assert edges("grid", 11, **settings) == pairs(whole.subgraph(range(11)))


def test_a_geometric_graph_joins_those_in_range():
    random = Random(5)
    places = {k: (random.random(), random.random()) for k in range(80)}
    assert edges("geometric", 80, 5, radius=0.3) == pairs(nx.random_geometric_graph(80, 0.3, pos=places))


@pytest.mark.parametrize("kind", ["random", "geometric"])
def test_random_graphs_are_connected_and_follow_the_seed(kind):
    for count in (2, 3, 5, 6, 40):
        for seed in range(5):
            graph = nx.Graph(edges(kind, count, seed))
            assert len(graph) == count
            assert nx.is_connected(graph)
    assert edges(kind, 40, 1) == edges(kind, 40, 1) != edges(kind, 40, 2)


def test_random_graphs_have_the_density_asked_for():
    assert len(edges("random", 100, degree=6)) == 300
    assert len(edges("random", 100, p=0.3)) == pytest.approx(0.3 * 4950, abs=100)


FOUR = "problem: {kind: quadratic, costs: {a: {P: 1}, b: {P: 1}, c: {P: 1}, d: {P: 1}}}\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("topology: {kind: edges, edges: [[a, b], [c, d]]}", "not connected. Its parts are [a, b], [c, d]"),
        ("topology: {kind: edges, edges: [[a, b],\n [b, cc]]}", "line 3: topology.edges[1]: unknown agent"),
        ("topology: {kind: edges, edges: [[a, a]]}", "joins 'a' to itself"),
        ("topology: {kind: edges, edges: [[a, b, c]]}", "a link is a pair"),
        ("topology: {kind: star, hub: e}", "topology.hub: unknown agent 'e'"),
        ("topology: {kind: random, p: 0.001}", "Raise p"),
        ("topology: {kind: geometric, radius: 1e-320}", "Raise radius"),
        ("topology: {kind: grid, rows: 3}", "4 agents do not make 3 rows"),
        (
            "events:\n- {at: 1, crash: a}\n- {at: 2, crash: e}",
            "line 4: events[1].crash: it names the unknown",
        ),
        ("events: [{round: 1, heal: [a, e]}]", "unknown agent 'e'"),
        ("events: [{round: 1, cut: [a, c]}]", "[a, c] is not an edge"),
        ("events: [{crash: a}]", "either round or at"),
        ("events: [{round: 1, crash: a, leave: b}]", "exactly one of"),
        ("events: [{round: 1, crash: a}, {round: 2, leave: a}]", "'a' is already gone"),
        ("events: [{round: 1, crash: [a, b, c, d]}]", "no agent is left"),
        ("events: [{round: 1, start: [a, b, c, d]}]", "nobody begins"),
    ],
)
def test_senseless_graphs_and_events(desk, text, message):
    desk.write("s.yaml", FOUR + text)
    refusal = desk.refusal()
    assert refusal.startswith("error: s.yaml, line ")
    assert message in refusal


def test_events_are_sorted_and_late_starters_are_absent(desk):
    desk.write("s.yaml", FOUR + "events: [{round: 9, start: [a, b]}, {round: 0, crash: a}]")
    summary = desk.accepted()
    assert summary["events"] == [{"round": 0, "crash": ["a"]}, {"round": 9, "start": ["a", "b"]}]
    assert summary["absent"] == ["b"]
