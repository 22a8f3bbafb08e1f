"""Converts a model to ONNX, and runs the result in ONNX Runtime."""

import gc
from typing import Any

import numpy as np
import tensorflow as tf
import tf2onnx

from toor_tf.frozen.embedding.onnx_runtime import open_session
from toor_tf.serving.description import NUMERIC_OUTPUTS
from toor_tf.serving.file_export import Runtime
from toor_tf.serving.served_model import FixedSizeModel

OPSET = 17


def _erfc(graph: Any, node: Any, *_: Any) -> None:
    """GELU is written with erfc, which ONNX lacks. It is 1 - erf."""
    one = graph.make_const(tf2onnx.utils.make_name("one"), np.ones((), np.float32))
    erf = graph.make_node("Erf", node.input[:1])
    node.type = "Sub"
    graph.replace_inputs(node, [one.output[0], erf.output[0]])


def _skip_resizing(frozen: Any, images: str) -> None:
    """A loaded SavedModel resizes images that do not fit. These all fit, and ONNX lacks that resize."""
    for node in frozen.node:
        if node.op in ("If", "StatelessIf") and images in node.input:
            node.op = "Identity"
            node.input[:] = [images]
            node.attr.clear()
            node.attr["T"].type = tf.uint8.as_datatype_enum


def convert(model: FixedSizeModel) -> bytes:
    # `convert.from_function` would make inputs of captured constants, such as a Normalization layer's.
    function = model.function.get_concrete_function()
    inputs, outputs = [function.inputs[0].name], [tensor.name for tensor in function.outputs]
    names = ["images", *sorted(function.structured_outputs)]  # A dictionary is flattened in that order.
    frozen = tf2onnx.tf_loader.from_function(function, inputs, outputs)
    _skip_resizing(frozen, function.inputs[0].op.name)
    # `convert.from_graph_def` takes these steps too, but holds dozens of copies of the weights meanwhile.
    weights = tf2onnx.tf_utils.compress_graph_def(frozen)

    def translate(catch_errors: bool) -> Any:
        gc.collect()
        with tf.Graph().as_default() as source:
            tf.import_graph_def(frozen, name="")
            translated = tf2onnx.tfonnx.process_tf_graph(
                source,
                continue_on_error=True,
                opset=OPSET,
                custom_op_handlers={"Erfc": (_erfc, [])},
                input_names=inputs,
                output_names=outputs,
                const_node_values=weights,
                tensors_to_rename=dict(zip(inputs + outputs, names, strict=True)),
            )
            return tf2onnx.optimizer.optimize_graph(translated, catch_errors).make_model("toor_tf")

    try:
        converted = translate(catch_errors=False)
    except Exception:  # To go on past an optimiser that fails, it copies the whole model before each.
        converted = translate(catch_errors=True)
    graph = converted.graph
    graph.output.sort(key=lambda output: NUMERIC_OUTPUTS.index(output.name))
    for tensor in (*graph.input, *graph.output):
        tensor.type.tensor_type.shape.dim[0].dim_param = "N"
    return converted.SerializeToString()


def load(content: bytes, threads: int = 1) -> Runtime:
    session = open_session(content, threads)
    names = [output.name for output in session.get_outputs()]
    return lambda images: dict(zip(names, session.run(names, {"images": images}), strict=True))
