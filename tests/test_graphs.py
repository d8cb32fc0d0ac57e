"""The models that take any edge list, against formulas and brute force."""

import functools
import itertools
import math
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import nscolang
from nscolang.cli.run import run

GRAPHS = Path(__file__).parent.parent / "models" / "graphs"
MODELS = ["roman", "italian", "roman_weights", "italian_weights", "pebbling"]


def solve(name, edges, n):
    return nscolang.solve((GRAPHS / f"{name}.nsco").read_text(), data={"edges": edges, "n": n})


def least(name, edges, n):
    result = solve(name, edges, n)
    assert result.status == "optimal"
    return result.objective


def counts(name, edges, n):
    return dict(solve(f"{name}_weights", edges, n)["counts"].tolist())


def path(n):
    return [[v, v + 1] for v in range(1, n)]


def cycle(n):
    return [*path(n), [n, 1]]


def random_graph(seed):
    """Its list may have loops, repeats and both directions, and may miss a vertex."""
    random = np.random.default_rng(seed)
    n = int(random.integers(3, 7))
    edges = random.integers(1, n + 1, (random.integers(1, 2 * n), 2)).tolist()
    near = [{a + b - v - 1 for a, b in edges if a != b and v in (a, b)} for v in range(1, n + 1)]
    return edges, n, near


@pytest.mark.parametrize("n", [3, 4, 8])
def test_least_weights_on_paths_and_cycles(n):
    assert least("italian", path(n), n) == math.ceil((n + 1) / 2)
    assert least("italian", cycle(n), n) == math.ceil(n / 2)
    for edges in (path(n), cycle(n)):
        assert least("roman", edges, n) == math.ceil(2 * n / 3)
        assert least("pebbling", edges, n) == 2 * (n // 3) + n % 3


@pytest.mark.parametrize(
    ("name", "edges", "first", "expected"),
    [
        ("roman", path(7), 5, [3, 34, 113, 189, 198, 144, 75, 28, 7, 1]),
        ("roman", cycle(7), 5, [7, 56, 155, 231, 224, 154, 77, 28, 7, 1]),
        ("italian", path(7), 4, [1, 19, 86, 178, 237, 218, 149, 75, 28, 7, 1]),
    ],
)
def test_counts_on_seven_vertices(name, edges, first, expected):
    assert counts(name, edges, 7) == dict(enumerate(expected, first))


@pytest.mark.parametrize("family", [path, cycle])
def test_roman_counts_obey_their_recurrence(family):
    r = {n: Counter(counts("roman", family(n), n)) for n in range(6, 10)}
    for k in range(20):
        assert r[9][k] == r[8][k - 1] + r[8][k - 2] + r[7][k - 2] + r[6][k - 2] + r[6][k - 3]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("name", "support"), [("roman", max), ("italian", sum)])
def test_domination_against_brute_force(name, support, seed):
    edges, n, near = random_graph(seed)
    weights = Counter(
        sum(f)
        for f in itertools.product(range(3), repeat=n)
        if all(f[v] or support([0, *(f[w] for w in near[v])]) >= 2 for v in range(n))
    )
    assert counts(name, edges, n) == weights
    assert least(name, edges, n) == min(weights)


@pytest.mark.parametrize("seed", range(8))
def test_pebbling_against_playing_every_move(seed):
    edges, n, near = random_graph(seed)

    @functools.cache
    def reached(places):
        found = set(places)
        for v in {v for v in places if places.count(v) >= 2}:
            rest = places[: places.index(v)] + places[places.index(v) + 2 :]
            found = found.union(*(reached(tuple(sorted((*rest, w)))) for w in near[v]))
        return found

    fewest = next(
        k
        for k in range(1, n + 1)
        if any(len(reached(p)) == n for p in itertools.combinations_with_replacement(range(n), k))
    )
    assert least("pebbling", edges, n) == fewest


def test_an_edge_list_from_a_file(tmp_path, capfd):
    (tmp_path / "star.csv").write_text("from,to\n1,2\n1,3\n4,1\n1,5\n")
    assert run(["solve", str(GRAPHS / "roman.nsco"), "--data", f"edges={tmp_path}/star.csv"]) == 0
    assert "label = [2, 0, 0, 0, 0]" in capfd.readouterr().out


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    ("edge", "message"),
    [
        ([7, 9], r"7 is outside 1\.\.3 \(at edge = 2"),
        ([1, 0], r"0 is outside 1\.\.3 \(at edge = 2"),
        ([1.5, 2], r"1\.5, not a whole number \(at edge = 2"),
    ],
)
def test_an_edge_to_no_vertex_is_named(name, edge, message):
    with pytest.raises(nscolang.ModelError, match=message):
        solve(name, [[1, 2], edge, [2, 3]], 3)
