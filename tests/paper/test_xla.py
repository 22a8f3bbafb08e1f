"""Each step must have GPU kernels, and compile under XLA, as it is arranged on a GPU: with its augmentation.

Machine code for a step takes several times as long as all else. So each method and each recipe is taken,
at each precision, as far as XLA's own program. Each method is run in float32.
"""

import dataclasses
import functools

import keras
import numpy as np
import pytest
import tensorflow as tf
from numpy.testing import assert_allclose
from tensorflow.python.framework import kernels, op_def_registry

from toor_tf.config import hardware
from toor_tf.config.catalog import METHODS, REGULARIZED_METHODS, REGULARIZERS
from toor_tf.config.settings import Settings
from toor_tf.frozen.embedded_task import embed_task
from toor_tf.inputs.sources.task_loader import load_task
from toor_tf.networks import backbones
from toor_tf.networks.pretrained import layouts, lite0
from toor_tf.paper.building import build_trainer
from toor_tf.paper.streams import augmentation
from toor_tf.training.fine_tuning import tuning_trainer

FLOAT32, FLOAT16, BFLOAT16 = (6, 0), (7, 0), (8, 0)  # The compute capabilities at which `auto` takes these.
OPTIONS = {
    "paper": {"backbone": "wrn-10-1"},
    "fast": {},
    "transfer": {"backbone": "efficientnet-lite0", "input_size": 16, "tuning_steps": 100},
}


@functools.cache
def kinds_of_layer(network, policy, *arguments):
    layers = network(*arguments, norm=functools.partial(backbones.FusedBatchNormalization, 0.9)).layers[1:]
    return {type(layer): layer.get_config() for layer in layers}


def one_layer_of_each_kind(network, size, *numbers, norm):
    maps = images = keras.Input((size, size, 3))
    for kind, config in kinds_of_layer(network, keras.config.dtype_policy().name, size, *numbers).items():
        maps = kind.from_config(config)([maps, maps] if kind is keras.layers.Add else maps)
    return keras.Model(images, maps)


@pytest.fixture
def short_networks(monkeypatch):
    for name, network in backbones._BUILT_IN.items():
        monkeypatch.setitem(backbones._BUILT_IN, name, functools.partial(one_layer_of_each_kind, network))
    # Lite0's first three blocks, with each of its summaries.
    weights = lite0.folded_weights()
    kernel, bias = weights.pop("head")
    weights = {name: pair for name, pair in weights.items() if name.endswith(("stem", "_0", "_1", "_2"))}
    weights["head"] = kernel[:, :, :24, :24], bias[:24]
    widths = {summary: 300 if summary is lite0.covariance_root else 24 for _, summary, _ in lite0._POOLED}
    changes = {
        "folded_weights": lambda: weights,
        "_STAGES": lite0._STAGES[:2],
        "_FIRST_TUNED_BLOCK": 2,
        "_POOLED": [("head", summary, width) for summary, width in widths.items()],
        "PARTS": tuple(widths.values()),
    }
    for name, value in changes.items():
        monkeypatch.setattr(lite0, name, value)
    monkeypatch.setattr(layouts, "LITE0_PARTS", lite0.PARTS)
    monkeypatch.setattr(layouts, "LITE0_VERSION", "short")  # Which keeps its features apart in the cache.


def zeros_for(spec):
    return tf.zeros(spec.shape, spec.dtype)


@pytest.fixture(autouse=True)
def arranged_for_a_gpu(monkeypatch):
    monkeypatch.setattr(hardware, "has_gpu", lambda: True)


kernels_of = functools.cache(kernels.get_registered_kernels_for_op)


@functools.cache
def has_kernel(operation, types, device):
    """`types` pairs the name of each attribute that holds types with those."""
    return any(
        all(
            dict(types).get(each.name, set()) <= set(each.allowed_values.list.type)
            for each in kernel.constraint
        )
        for kernel in kernels_of(operation).kernel
        if kernel.device_type == device or (kernel.device_type, device) == ("DEFAULT", "GPU")
    )


def without_gpu_kernel(step, *arguments):
    """The operations of a traced function that a GPU can't run by themselves, or can't run under XLA."""
    traced = step.get_concrete_function(*arguments)
    graph = traced.graph.as_graph_def()
    # An int32 variable stays on the host, where a GPU's XLA program can't reach it.
    missing = {variable.name for variable in traced.variables if variable.dtype == tf.int32}
    for node in (*graph.node, *(node for function in graph.library.function for node in function.node_def)):
        typed = (each for each in op_def_registry.get(node.op).attr if "type" in each.type)
        values = ((each.name, node.attr.get(each.name, each.default_value)) for each in typed)
        types = tuple((name, frozenset([*value.list.type, value.type]) - {0}) for name, value in values)
        if node.op != "Placeholder" and tf.test.is_built_with_cuda():
            missing |= {
                (node.op, types, on) for on in ("GPU", "XLA_GPU_JIT") if not has_kernel(node.op, types, on)
            }
    return missing


def on_a_gpu(settings, capability):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hardware, "_gpus", lambda: [{"compute_capability": capability}])
        return hardware.with_hardware(
            dataclasses.replace(settings, precision="auto", xla="auto"), "single", 1
        )


@pytest.mark.parametrize(
    ("method", "recipe", "capabilities"),
    [
        *(("toor", recipe, (FLOAT16, BFLOAT16)) for recipe in ("paper", "fast")),
        ("toor", "transfer", (FLOAT32, FLOAT16, BFLOAT16)),
        *((method, "paper", (FLOAT16,)) for method in METHODS if method != "toor"),
        *((method, "fast", (BFLOAT16,)) for method in METHODS if method != "toor"),
    ],
)
def test_each_step_compiles_at_each_precision(short_networks, tiny, method, recipe, capabilities):
    few = {"method": method, "recipe": recipe, "num_unlabeled": 40, "labels_per_class": 3}
    task, settings = load_task(Settings.from_mapping(tiny | few | OPTIONS[recipe]), None)
    build, batch = build_trainer, None
    if recipe == "transfer":
        settings = dataclasses.replace(settings, adversarial_weight=0.1)  # Or toor would need no bank.
        embedded = embed_task(settings, task.training)
        solution = dataclasses.replace(embedded.solve(embedded.solver()), pool_helps=True)
        build = functools.partial(tuning_trainer, solution=solution, strategy=tf.distribute.get_strategy())
    for capability in capabilities:
        chosen = on_a_gpu(settings, capability)
        model = build(chosen, task.training)
        assert model.jit_compile and model.settings.method == method
        model.warming_up = False
        batch = batch or tf.nest.map_structure(zeros_for, model.stream().element_spec)
        step = tf.function(model.train_step, jit_compile=True, autograph=False)
        program = step.experimental_get_compiler_ir(batch)(stage="hlo")
        assert batch["labeled_pixels"].dtype == tf.uint8 and not without_gpu_kernel(step, batch)
        kind = {"float32": "f32", "mixed_float16": "f16", "mixed_bfloat16": "bf16"}[chosen.precision]
        assert any(f"= {kind}[" in line for line in program.splitlines() if " convolution(" in line)


@pytest.mark.parametrize(
    ("method", "regularizer"),
    [(method, None) for method in METHODS if method not in REGULARIZED_METHODS]
    + [("toor", regularizer) for regularizer in REGULARIZERS],
)
def test_a_compiled_step_learns_from_the_same_loss(short_networks, build, lean, method, regularizer):
    recipes = {
        "pi": {"recipe": "paper"} | OPTIONS["paper"],
        "fixmatch": {},
    }
    options = recipes.get(regularizer, lean) | {"method": method, "regularizer": regularizer}
    model = build(step=50, xla="on", **options)
    batch = model.with_views(next(iter(model.stream())))  # Beforehand, since XLA draws other numbers.
    start, head = model.get_weights(), model.classifier.class_head.kernel.numpy()
    expected = model.objective(model.with_target(batch) if method == "ds3l" else batch)["losses/supervised"]
    model.set_weights(start)
    step = tf.function(model.train_step, jit_compile=model.jit_compile, autograph=False)
    logs = step(batch)
    assert model.jit_compile and not without_gpu_kernel(step, batch)
    assert all(np.isfinite(value) for value in logs.values())
    if method != "mtcf":  # Which mixes at random, and XLA draws other numbers.
        assert_allclose(logs["losses/supervised"], expected, rtol=1e-3)
    assert model.steps_done() == 51
    assert not np.array_equal(head, model.classifier.class_head.kernel.numpy())
    assert not np.array_equal(start[0], model.get_weights()[0])


@pytest.mark.skipif(not tf.test.is_built_with_cuda(), reason="This TensorFlow has no GPU kernels.")
def test_an_operation_without_a_gpu_kernel_is_found():
    tf.function(tf.negative, jit_compile=True)(tf.ones([]))  # XLA lists its kernels once it has been used.
    images, seed = tf.zeros([4, 8, 8, 3]), tf.constant([1, 2])
    missing = without_gpu_kernel(augmentation.strong_augment, images, seed)  # The form for a CPU.
    assert ("ImageProjectiveTransformV3", "XLA_GPU_JIT") in {(name, on) for name, _, on in missing}
    missing = without_gpu_kernel(augmentation.flip_and_shift, tf.cast(images, tf.uint8), seed, 2, True)
    assert {(name, on) for name, _, on in missing} == {("GatherV2", "GPU")}
