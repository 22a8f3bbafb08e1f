import numpy as np

from toor_tf.frozen.solver.neighbours import Graph, search
from toor_tf.frozen.solver.vectors import first_copies, in_float32, unit_rows


def points(count):
    return unit_rows(np.random.default_rng(0).normal(size=(count, 8))).astype(np.float32)


def test_diffusion_approaches_the_closed_form():
    graph = Graph.of(points(60))
    walk, values = graph.walk.toarray(), np.random.default_rng(1).random((60, 2))
    assert not walk.diagonal().any()
    np.testing.assert_allclose(walk.sum(1), 1, rtol=1e-5)
    exact = np.linalg.solve(np.eye(60) - 0.8 * walk, 0.2 * values)
    np.testing.assert_allclose(graph.diffuse(values, 0.8), exact, atol=5e-3)  # The walk is cut short.


def test_search_finds_the_true_neighbours_also_among_equal_rows():
    rows = np.vstack([points(300), points(1).repeat(30, 0)])
    similarity, found = search(rows, rows[:50], 10)
    np.testing.assert_allclose(similarity, -np.sort(-rows[:50] @ rows.T)[:, :10], atol=1e-6)
    np.testing.assert_allclose(similarity, np.einsum("ij,ikj->ik", rows[:50], rows[found]), atol=1e-6)


def test_an_extended_graph_is_the_graph_of_all_its_images():
    rows = points(100)
    extended, whole = Graph.of(rows[:70]).extended(rows[70:]), Graph.of(rows)
    np.testing.assert_allclose(extended.walk.toarray(), whole.walk.toarray(), atol=1e-5)


def test_every_finite_float16_is_converted_exactly():
    values = np.arange(2**16, dtype=np.uint16).view(np.float16)
    values = values[np.isfinite(values)]
    assert np.array_equal(in_float32(values), values.astype(np.float32))


def test_each_copy_points_to_the_first():
    assert first_copies(points(3)[[2, 0, 2, 1, 0]]).tolist() == [0, 1, 0, 3, 1]
