"""The training methods. To add one, subclass `Trainer` in a new file and list it here."""

from toor_tf.config.catalog import Entry

METHODS = {
    "toor": Entry("toor_tf.methods.toor:Toor"),
    "plain": Entry("toor_tf.methods.plain:Plain"),
    "supervised": Entry("toor_tf.methods.supervised:Supervised", learning_rate=3e-3),
    "uasd": Entry("toor_tf.methods.uasd:Uasd", learning_rate=1e-3),
    "ds3l": Entry("toor_tf.methods.ds3l:Ds3l", learning_rate=3e-4),
    "mtcf": Entry("toor_tf.methods.mtcf:Mtcf", learning_rate=2e-3, weight_ema=0.999),
}

# The methods that take --regularizer. The others bring their own unsupervised loss.
REGULARIZED_METHODS = ("toor", "plain")
