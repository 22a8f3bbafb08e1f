"""An encoder as a function from one batch of pixels to its features."""

import logging

import tensorflow as tf

from toor_tf.frozen.embedding.batch_function import BatchFunction
from toor_tf.frozen.embedding.thread_pools import own_thread_pools
from toor_tf.networks.pretrained import dinov2, dinov2_int8, lite0
from toor_tf.networks.pretrained.dinov2 import resized
from toor_tf.networks.pretrained.encoder import build_encoder
from toor_tf.networks.pretrained.spec import EncoderSpec

_PHOTO = 224**2  # Sizes of batches are given in pixels.
# The tokens in a batch of DINOv2 on one core: enough rows for fast products, and few enough for its cache.
# The weights in int8 are a quarter as large, so reading them more often costs less than missing the cache.
_TOKENS, _INT8_TOKENS = 512, 256


def _images(pixels: tf.Tensor) -> tf.Tensor:
    return tf.cast(pixels, tf.float32) * (1 / 127.5) - 1


def _constant_network(spec: EncoderSpec) -> tuple[lite0.Network | dinov2.Network, int]:
    """And its input size. With constants for weights, oneDNN reorders a kernel once, not at every call."""
    dtype = spec.precision.removeprefix("mixed_")
    if spec.kind == "lite0":
        return lite0.Network(lite0.folded_weights(), dtype), spec.input_size
    kind, dtype = (dinov2_int8.MixedNetwork, "float32") if dtype == "int8" else (dinov2.Network, dtype)
    network = kind(spec.backbone, spec.input_size, dtype, is_look=spec.has_boxes)
    return network, network.side


def _batch_on_one_core(spec: EncoderSpec) -> tuple[tf.Tensor, tf.Tensor]:
    """A placeholder for pixels, and their features."""
    (network, size), shape = _constant_network(spec), (spec.image_size, spec.image_size, 3)
    if isinstance(network, dinov2.Network):
        tokens = _INT8_TOKENS if spec.precision == "int8" else _TOKENS
        pixels = tf.compat.v1.placeholder(tf.uint8, (max(1, round(tokens / network.length)), *shape))
        return pixels, network(resized(_images(pixels), size))
    groups, group = 8, max(1, min(8, _PHOTO // size**2))
    pixels = tf.compat.v1.placeholder(tf.uint8, (groups * group, *shape))
    # The early maps stay in the core's cache for one photo only. The late ones need several to fill it.
    early = tf.map_fn(
        lambda part: network.early(resized(_images(part), size)),
        tf.reshape(pixels, (groups, group, *shape)),
        fn_output_signature=spec.precision.removeprefix("mixed_"),
        parallel_iterations=1,
    )
    return pixels, network.late(tf.reshape(early, (-1, *early.shape[2:])))


@own_thread_pools()
def on_one_core(spec: EncoderSpec) -> BatchFunction:
    """Our own networks in the calling thread alone. Their operations are too small to split among cores."""
    with tf.Graph().as_default() as graph:
        pixels, features = _batch_on_one_core(spec)
    tf.constant(0)  # The process's own threads must exist by now, or they would be sized like the session's.
    config = tf.compat.v1.ConfigProto(
        intra_op_parallelism_threads=1, inter_op_parallelism_threads=-1, device_count={"GPU": 0}
    )
    if spec.kind == "dinov2":  # Fusion alone: each further pass would copy all the constants, to no gain.
        config.graph_options.optimizer_options.opt_level = tf.compat.v1.OptimizerOptions.L0
        config.graph_options.rewrite_options.optimizers.append("remap")
        config.graph_options.rewrite_options.meta_optimizer_iterations = 1
        config.experimental.optimize_for_static_graph = True
    session = tf.compat.v1.Session(graph=graph, config=config)
    return BatchFunction(session.make_callable(features, [pixels]), *features.shape)


def as_litert(spec: EncoderSpec) -> bytes:
    """DINOv2 on a batch for one core, in int8 or float32, as the content of a LiteRT file."""
    with tf.Graph().as_default() as graph:
        pixels, features = _batch_on_one_core(spec)
    converter = tf.compat.v1.lite.TFLiteConverter(graph.as_graph_def(), [pixels], [features])
    converter.optimizations = [tf.lite.Optimize.DEFAULT] if spec.precision == "int8" else []
    handlers = list(logging.root.handlers)
    try:
        return converter.convert()
    finally:  # The converter adds a handler, which would print each of our later lines a second time.
        logging.root.handlers[:] = handlers


def on_replicas(
    spec: EncoderSpec, strategy: tf.distribute.Strategy, replicas: list[int], gpu: bool
) -> BatchFunction:
    """Any encoder, with each batch split among `replicas`: those of `strategy` in this process."""
    with strategy.scope():
        network, side = (
            _constant_network(spec) if spec.is_native else (build_encoder(spec).model, spec.image_size)
        )

    @tf.autograph.experimental.do_not_convert
    def step(pixels: tf.Tensor) -> tf.Tensor:
        return network(resized(_images(pixels), side))

    @tf.function(autograph=False)
    def encode(pixels: tf.Tensor) -> tf.Tensor:
        parts = dict(zip(replicas, tf.split(pixels, len(replicas)), strict=True))
        shares = strategy.experimental_distribute_values_from_function(
            lambda replica: parts[replica.replica_id_in_sync_group]
        )
        return tf.concat(strategy.experimental_local_results(strategy.run(step, (shares,))), 0)

    size = len(replicas) * max(1, min(64, (32 if gpu else 4) * _PHOTO // spec.input_size**2))
    traced = encode.get_concrete_function(
        tf.TensorSpec((size, spec.image_size, spec.image_size, 3), tf.uint8)
    )
    return BatchFunction(lambda pixels: encode(tf.constant(pixels)).numpy(), size, traced.output_shapes[1])
