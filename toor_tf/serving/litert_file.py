"""Converts a model to LiteRT's built-in operations, and runs the result in LiteRT."""

import re

import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter
from ai_edge_litert.tools import flatbuffer_utils

from toor_tf.serving.description import NUMERIC_OUTPUTS
from toor_tf.serving.file_export import Runtime
from toor_tf.serving.served_model import FixedSizeModel


def _with_plain_names(content: bytes) -> bytes:
    """For clients that go by a tensor's name or place, and not by the signature."""
    model = flatbuffer_utils.convert_bytearray_to_object(content)
    (signature,) = model.signatureDefs
    graph = model.subgraphs[signature.subgraphIndex]
    signature.outputs.sort(key=lambda output: NUMERIC_OUTPUTS.index(output.name.decode()))
    graph.outputs = [output.tensorIndex for output in signature.outputs]
    for end in (*signature.inputs, *signature.outputs):
        graph.tensors[end.tensorIndex].name = end.name
    return bytes(flatbuffer_utils.convert_object_to_bytearray(model))


def convert(model: FixedSizeModel) -> bytes:
    function = model.function.get_concrete_function()
    converter = tf.lite.TFLiteConverter.from_concrete_functions([function], model.variables)
    converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS]
    try:
        return _with_plain_names(converter.convert())
    except Exception as error:  # Its class is private, and its text runs to pages.
        if lacking := re.search(r"(?:TF Select|Custom) ops: (.+)", str(error)):
            raise ValueError(f"LiteRT has no built-in operation for {lacking[1]}") from error
        raise


def load(content: bytes, threads: int = 1) -> Runtime:
    runner = Interpreter(model_content=content, num_threads=threads).get_signature_runner()
    return lambda images: runner(images=images)
