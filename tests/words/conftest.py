import numpy as np
import pytest

from tests.made_up_siglip import write_siglip


@pytest.fixture(scope="session")
def words_model(tmp_path_factory):
    return write_siglip(tmp_path_factory.mktemp("siglip"))


@pytest.fixture(scope="session")
def coloured():
    """Images that are red, green, blue and grey in turn, and those numbers."""

    def draw(count, seed=0):
        colours, kinds = np.array([*(40 + 160 * np.eye(3)), [120] * 3]), np.arange(count) % 4
        noise = np.random.default_rng(seed).integers(-30, 30, (count, 8, 8, 3))
        return (colours[kinds, None, None] + noise).astype(np.uint8), kinds

    return draw
