import numpy as np
import pytest
import tifffile

from toor_tf.inputs.files.decoding import open_picture
from toor_tf.inputs.files.formats.unreadable import UnreadableImage

STACK = np.random.default_rng(0).integers(0, 256, (4, 2, 32, 32), np.uint8)
KINDS = [
    {"imagej": True},
    {"imagej": True, "truncate": True},
    {"imagej": True, "compression": "zlib"},
    {"ome": True},
    {"ome": True, "compression": "zlib", "bigtiff": True},
]


def read(path):
    with open_picture(path) as picture:
        return picture.read().colour


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_a_stack_that_is_cut_short_is_damaged(tmp_path, kind):
    path = tmp_path / "stack.tif"
    tifffile.imwrite(path, STACK, metadata={"axes": "ZCYX"}, **kind)
    assert np.array_equal(read(path)[..., 1], STACK[0, 1])
    whole = path.read_bytes()
    for share in (0.3, 0.6, 0.9, 0.98):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(UnreadableImage, match="damaged"):
            read(path)
