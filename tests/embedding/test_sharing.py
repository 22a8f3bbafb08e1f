import json
import os
import socket

import numpy as np
import tensorflow as tf
from numpy.testing import assert_allclose, assert_array_equal

from tests.forked_command import ForkedCommand
from toor_tf.config.settings import Settings
from toor_tf.frozen.embedding.cache import feature_cache
from toor_tf.frozen.embedding.embed import embed
from toor_tf.networks.pretrained.lite0 import Network
from toor_tf.networks.pretrained.spec import EncoderSpec, encoder_key
from toor_tf.training.cluster import Cluster


def test_two_devices_give_one_devices_features(mean_colour, noise, tmp_path):
    strategy, sets = Cluster(Settings(strategy="mirrored")).strategy, {"pool": noise(150)}
    one = embed(sets, mean_colour, cache_dir=tmp_path / "one")
    assert_array_equal(embed(sets, mean_colour, cache_dir=tmp_path, strategy=strategy)["pool"], one["pool"])


def test_lite0_runs_on_both_devices(noise, tmp_path, monkeypatch):
    spec, sets = EncoderSpec("efficientnet-lite0", None, 8, 32, "float32"), {"pool": noise(70)}
    one, devices, late = embed(sets, spec, cache_dir=tmp_path / "one"), set(), Network.late

    def recording(self, maps):
        devices.add(tf.DeviceSpec.from_string(maps.device).device_index)
        return late(self, maps)

    monkeypatch.setattr(Network, "late", recording)
    two = embed(sets, spec, cache_dir=tmp_path, strategy=Cluster(Settings(strategy="mirrored")).strategy)
    assert devices == {0, 1}
    assert_allclose(two["pool"], one["pool"], rtol=2e-3, atol=1e-3)


def test_two_workers_with_different_caches_split_the_rest_and_agree(mean_colour, noise, embedded, tmp_path):
    images, homes = noise(41), [tmp_path / "chief", tmp_path / "worker"]
    np.save(tmp_path / "pixels.npy", images.store)
    expected = images.store.mean((1, 2))
    for home, held, rounding in zip(homes, (slice(0, 10), slice(5, 20)), (1e-4, -1e-4), strict=True):
        cache = feature_cache(home, f"{encoder_key(mean_colour)}-float32", np.float32)
        cache.add(images.digests()[held], expected[held] + rounding)
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        cluster = {"worker": [f"127.0.0.1:{server.getsockname()[1]}" for server in (one, other)]}
    processes = []
    for index, home in enumerate(homes):
        config = json.dumps({"cluster": cluster, "task": {"type": "worker", "index": index}})
        arguments = [mean_colour.backbone, tmp_path / "pixels.npy", home]
        environment = os.environ | {"TF_CONFIG": config}
        processes.append(ForkedCommand("tests.embedding.embedding_worker", arguments, tmp_path, environment))
    try:
        counts = [process.communicate(timeout=300)[0].split() for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert counts == [["11"], ["10"]]
    first, second = (np.load(home / "result.npy") for home in homes)
    assert_array_equal(first, second)
    assert_allclose(first, expected, atol=1e-3)
    for home in homes:
        assert_allclose(embed({"pool": images}, mean_colour, cache_dir=home)["pool"], expected, atol=1e-3)
    assert not embedded
