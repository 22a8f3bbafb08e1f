import dataclasses

import numpy as np

from toor_tf.storage.pool_table import DISCARDED, IN_DISTRIBUTION, PoolTable
from toor_tf.training.results import monitors


def test_purity_is_the_known_share_of_the_id_images_whose_class_is_stated():
    columns = {field.name: np.zeros(5) for field in dataclasses.fields(PoolTable)}
    table = PoolTable(**columns | {"verdict": np.array([IN_DISTRIBUTION] * 4 + [DISCARDED])})
    assert monitors(table, np.array([1, 1, 0, np.nan, 1]))["pool/purity"] == 2 / 3
    assert "pool/purity" not in monitors(table, None)
