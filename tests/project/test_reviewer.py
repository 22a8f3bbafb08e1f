import numpy as np
import pytest

from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.inputs.task import LabeledSet, TrainingData
from toor_tf.project.review import ModelView, review_run
from toor_tf.storage.pool_table import PoolTable


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spread", [0, 1])
@pytest.mark.parametrize(("size", "rejected"), [(0, 0), (1, 1), (1, 0), (150, 0), (150, 150)])
def test_any_pool_is_reviewed_even_by_a_dead_network(size, rejected, spread):
    random = np.random.default_rng(0)
    images = ImageSet.from_pixels(np.zeros((150, 1, 1, 3), np.uint8), ["image"] * 150)
    labeled = LabeledSet(images.subset(np.arange(2)), np.arange(2))
    data = TrainingData(("a", "b"), labeled, images.subset(np.arange(size)), labeled)
    scores = spread * random.random(size)
    table = PoolTable(2 * (np.arange(size) < rejected), np.zeros(size, int), scores, scores) if size else None
    features = (spread * random.random((count, 4), np.float32) for count in (2, size))
    review = review_run(data, table, ModelView(*features, np.full((size, 2), 0.5)), seed=0)
    assert np.sum(review.group_numbers(size) >= 0) == rejected
    assert sorted(each.image for each in review.requests) == list(range(size))
    assert [each.doubtful for each in review.doubts] == [False, False]
