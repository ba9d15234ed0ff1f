"""Growth, sampling and exchange of whole vines, with pyvinecopulib as the oracle."""

from itertools import combinations

import numpy as np
import pytest
import pyvinecopulib as pv
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr, ndtri

from vines import (
    Edge,
    PairCopula,
    PairStack,
    Sampler,
    Vine,
    VineError,
    from_vinecop,
    kendall_matrix,
    parse_family,
    to_vinecop,
)

FAMILIES = [parse_family(n) for n in ["gaussian", "student", "clayton", "gumbel", "frank", "joe"]]
GAUSSIAN, _, CLAYTON, GUMBEL, *_ = FAMILIES


@st.composite
def copulas(draw):
    family = draw(st.sampled_from(FAMILIES))
    tau = draw(st.floats(0.05, 0.5)) * draw(st.sampled_from([1, -1]))
    return PairCopula.from_tau(family, tau, draw(st.sampled_from(family.rotations(tau))))


@st.composite
def growths(draw, largest=7):
    """A vine grown from pairs in a random order, and a pair that it has not linked."""
    d = draw(st.integers(2, largest))
    pairs = draw(st.permutations(list(combinations(range(d), 2))))
    vine = Vine(d)
    for pair in pairs[: draw(st.integers(0, len(pairs) - 1))]:
        vine = vine.link(pair, draw(copulas()))
    return vine, pairs[-1]


def normals(d, n=40):
    return np.random.default_rng(0).normal(size=(d, n))


@given(st.integers(2, 10).flatmap(lambda d: st.permutations(list(combinations(range(d), 2)))))
def test_any_order_of_pairs_grows_nested_structures_that_pyvinecopulib_accepts(pairs):
    vine = Vine(max(max(pair) for pair in pairs) + 1)
    for count, pair in enumerate(pairs, 1):
        before, vine = vine, vine.link(pair, PairCopula.from_tau(CLAYTON, -count / 100, 90))
        assert all(vine.edges[p] == edge for p, edge in before.edges.items() if p != pair)
        back = from_vinecop(to_vinecop(vine))
        assert {p: (e.given, e.copula.rotation) for p, e in back.linked.items()} == {
            p: (e.given, 90) for p, e in vine.linked.items()
        }
    assert len(vine.linked) == len(pairs)


@given(growths(largest=5))
def test_a_pair_enters_the_lowest_tree_that_any_completion_allows(growth):
    vine, pair = growth

    def lowest(level, nodes):  # over every way to span each tree
        fixed = [edge for edge in vine.edges.values() if edge.tree == level]
        free = [
            Edge.joining(s, t)
            for s, t in combinations(nodes, 2)
            if not level or (s & t) in below[level]
        ]
        free = [edge for edge in free if edge.mask not in {e.mask for e in fixed}]
        best = vine.dimension
        for extra in combinations(free, len(nodes) - 1 - len(fixed)):
            tree = [*fixed, *extra]
            reached = {nodes[0]}
            for _ in tree:
                reached.update(*(e.nodes for e in tree if reached & set(e.nodes)))
            if len(reached) == len(nodes):
                if any(edge.pair == pair for edge in tree):
                    return level
                below[level + 1] = set(nodes)
                best = min(best, lowest(level + 1, [edge.mask for edge in tree]))
        return best

    below = {}
    expected = lowest(0, [1 << k for k in range(vine.dimension)])
    assert vine.link(pair, None).edges[pair].tree == expected


@given(growths())
def test_a_new_edge_at_tau_zero_leaves_the_law_unchanged(growth):
    vine, pair = growth
    u = ndtr(Sampler(vine).draw(normals(vine.dimension))).T
    expected = to_vinecop(vine).pdf(u)
    # The second is a real edge in the exported vine, so the grown structure is put to the test.
    for copula in (PairCopula.from_tau(GUMBEL, 0), PairCopula(GAUSSIAN, 0, 0.0, 0.0)):
        np.testing.assert_allclose(to_vinecop(vine.link(pair, copula)).pdf(u), expected, rtol=1e-6)


@given(growths())
def test_draws_equal_pyvinecopulibs_inverse_rosenblatt(growth):
    vine, _ = growth
    vinecop = to_vinecop(vine)
    innovations = normals(vine.dimension)
    priority = [label - 1 for label in reversed(vinecop.order)]
    ours = ndtr(Sampler(vine, priority).draw(innovations)).T
    np.testing.assert_allclose(ours, vinecop.inverse_rosenblatt(ndtr(innovations).T), atol=1e-6)


@given(growths(largest=5), st.randoms())
def test_every_priority_draws_the_same_law(growth, random):
    vine, _ = growth
    d = vine.dimension
    innovations = ndtri(stats.qmc.Sobol(d, rng=0).random(2**10).T)
    scores = Sampler(vine, random.sample(range(d), d)).draw(innovations)
    residuals = ndtri(to_vinecop(vine).rosenblatt(ndtr(scores).T))
    np.testing.assert_allclose(np.cov(residuals.T), np.eye(d), atol=0.1)


@given(growths(), st.lists(copulas(), min_size=1, max_size=3), st.randoms(), st.booleans())
def test_redrawing_what_changed_equals_a_fresh_draw(growth, options, random, retune):
    vine, pair = growth
    if retune and vine.linked:
        pair = random.choice(list(vine.linked))
    priority = random.sample(range(vine.dimension), vine.dimension)
    innovations = normals(vine.dimension)
    old, new = Sampler(vine, priority), Sampler(vine.link(pair, options[0]), priority)
    scores = old.draw(innovations)
    redrawn = new.redraw(innovations, scores, new.changed(old, pair), {pair: PairStack(options)})
    for row, copula in enumerate(options):
        expected = Sampler(vine.link(pair, copula), priority).draw(innovations)
        for k in range(vine.dimension):
            found = np.broadcast_to(redrawn.get(k, scores[k]), (len(options), 40))[row]
            np.testing.assert_allclose(found, expected[k], atol=1e-7)


@given(st.permutations(list(combinations(range(5), 2))), st.randoms())
def test_margins_stay_uniform_with_every_edge_at_the_grids_end(pairs, random):
    vine = Vine(5)
    for pair in pairs:
        family = random.choice(FAMILIES)
        tau = random.choice([1, -1]) * min(family.reach, 0.999)
        vine = vine.link(
            pair, PairCopula.from_tau(family, tau, random.choice(family.rotations(tau)))
        )
    scores = Sampler(vine).draw(ndtri(stats.qmc.Sobol(5, rng=0).random(2**11).T))
    assert np.abs(scores).max() < 6
    assert max(stats.kstest(z, "norm").statistic for z in scores) < 0.04


@pytest.mark.parametrize("seed", range(5))
def test_imported_vines_draw_as_the_library_does_also_with_its_other_families(seed):
    family = pv.BicopFamily
    pool = [
        pv.Bicop.from_family(family.bb1, 90, np.array([[1.0], [1.5]])),
        pv.Bicop.from_family(family.tawn, 270, np.array([[0.3], [0.9], [3.0]])),
        pv.Bicop.from_family(family.joe, 90, np.array([[2.0]])),
        pv.Bicop.from_family(family.gumbel, 0, np.array([[1.0]])),
        pv.Bicop(),
        pv.Bicop.from_family(family.student, 0, np.array([[0.0], [3.0]])),
    ][:: 1 if seed % 2 else -1]
    structure = pv.RVineStructure.sample(4, seeds=[seed])
    vinecop = pv.Vinecop.from_structure(structure, pair_copulas=[pool[:3], pool[3:5], pool[5:]])
    vine, innovations = from_vinecop(vinecop), normals(4)
    ours = Sampler(vine, [label - 1 for label in reversed(vinecop.order)]).draw(innovations)
    u = vinecop.inverse_rosenblatt(ndtr(innovations).T)
    np.testing.assert_allclose(ndtr(ours).T, u, atol=1e-6)
    np.testing.assert_allclose(to_vinecop(vine).pdf(u), vinecop.pdf(u), rtol=1e-9)


def test_a_gaussian_chain_implies_the_product_of_its_correlations():
    half = PairCopula.from_tau(GAUSSIAN, 0.5)
    tau = kendall_matrix(Vine(4).link((0, 1), half).link((1, 2), half))
    # rho(0, 2) = sin(pi / 4)^2 = 1/2, which is tau = 1/3.
    expected = [[1, 0.5, 1 / 3, 0], [0.5, 1, 0.5, 0], [1 / 3, 0.5, 1, 0], [0, 0, 0, 1]]
    np.testing.assert_allclose(tau, expected, atol=1e-12)


def test_kendall_matrix_agrees_with_a_library_sample():
    vine = Vine(4)
    for pair, tau in {(0, 1): 0.6, (1, 2): -0.5, (0, 2): 0.4, (0, 3): -0.3}.items():
        vine = vine.link(pair, PairCopula.from_tau(CLAYTON, tau))
    u = to_vinecop(vine).sample(2**17, qrng=True, seeds=[1])
    expected = [[stats.kendalltau(a, b).statistic for a in u.T] for b in u.T]
    np.testing.assert_allclose(kendall_matrix(vine), expected, atol=0.005)


def test_a_conditional_pair_cannot_rest_on_perfect_dependence():
    perfect = PairCopula.from_tau(GAUSSIAN, 1)
    vine = Vine(3).link((0, 1), perfect).link((1, 2), perfect)
    scores = Sampler(vine).draw(normals(3))
    np.testing.assert_array_equal(scores[0], scores[2])
    with pytest.raises(VineError, match="perfectly dependent"):
        Sampler(vine.link((0, 2), perfect)).draw(normals(3))


@pytest.mark.parametrize(
    "edges",
    [
        [((0, 1), []), ((1, 2), []), ((0, 2), [])],
        [((0, 1), []), ((0, 2), [1])],
        [((0, 3), [])],
        [((1, 0), [])],
    ],
)
def test_edges_that_are_no_vine_are_refused(edges):
    with pytest.raises(VineError, match="does not fit"):
        Vine.from_edges(3, [Edge.of(pair, given, None) for pair, given in edges])


def test_rough_draws_keep_their_margins_under_nearly_perfect_conditional_pairs():
    """A conditional cdf of such a pair would magnify a table's error 640 times."""
    clayton, gaussian = parse_family("clayton"), parse_family("gaussian")
    copulas = [PairCopula.from_tau(clayton, 0.6)]
    copulas += [PairCopula.from_tau(gaussian, tau) for tau in (0.999, -0.999)]
    u, pairs = ndtri(stats.qmc.Sobol(6, rng=0).random(1024).T), list(combinations(range(6), 2))
    for rng in map(np.random.default_rng, range(50)):
        vine = Vine(6)
        for k in rng.permutation(len(pairs))[:12]:
            vine = vine.link(pairs[k], copulas[rng.integers(3)])
        assert Sampler(vine, rough=True).draw(u).std(axis=1) == pytest.approx(1, abs=0.05)
