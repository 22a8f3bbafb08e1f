"""Importing this spares TensorFlow some bookkeeping, which for tiny networks is much of its work.

Graphs stay the same, and commands run without it. TensorFlow has no public switch for the last two.
"""

import gc

import tensorflow as tf
from tensorflow.python import pywrap_tfe
from tensorflow.python.util import tf_stack

gc.set_threshold(100_000)  # As the commands do.
tf.debugging.disable_traceback_filtering()

# For error messages, each operation of a graph would note the stack that made it, which is deep under pytest.
_ANY_STACK = tf_stack.extract_stack()
tf_stack.extract_stack = lambda stacklevel=1: _ANY_STACK

# Each eager operation would be wrapped in a function of its own, such as one for every new variable.
_run_as_function = pywrap_tfe.TFE_ContextOptionsSetRunEagerOpAsFunction
pywrap_tfe.TFE_ContextOptionsSetRunEagerOpAsFunction = lambda options, _: _run_as_function(options, False)
