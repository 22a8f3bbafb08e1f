"""The tables of the parts that a flag chooses by name. A new part is one file and one line here."""

import pkgutil
from typing import Any


class Entry:
    """A part's `file:name` within its own package, and the settings it has in the `paper` recipe.

    Only that package loads it, so `--help` can list it without TensorFlow.
    """

    def __init__(self, location: str, **paper_defaults: Any) -> None:
        self.location = location
        self.paper_defaults = paper_defaults

    def load(self, package: str) -> Any:
        return pkgutil.resolve_name(f"{package}.{self.location}")


RECIPES = {
    "paper": Entry("paper:defaults"),
    "fast": Entry("fast:defaults"),
    "transfer": Entry("transfer:defaults"),
}

DETECTORS = {
    "softmax": Entry("softmax:SoftmaxDetector"),
    "pool_head": Entry("pool_head:PoolHead"),
}
# These two name the transfer recipe's solver. They are valid flags, but no part of a training step.
SOLVER_DETECTOR, SOLVER_REGULARIZER = "graph", "label_spreading"

METHODS = {
    # The paper's recipe gives it its lambda. The weights in REGULARIZERS are those of `plain`.
    "toor": Entry("toor.model:ToorModel"),
    "plain": Entry("plain:Plain"),
    "supervised": Entry("supervised:Supervised", learning_rate=3e-3),
    "uasd": Entry("baselines.uasd:Uasd", learning_rate=1e-3),
    "ds3l": Entry("baselines.ds3l:Ds3l", learning_rate=3e-4),
    # 75 is the top of MixMatch's linear ramp, as in the MTCF code.
    "mtcf": Entry("baselines.mtcf:Mtcf", learning_rate=2e-3, weight_ema=0.999, regularizer_weight=75.0),
    "openmatch": Entry(
        "baselines.openmatch:OpenMatch", unlabeled_batch=128, confidence_threshold=0.0, rejected_share=0.2
    ),
    "iomatch": Entry("baselines.iomatch:IoMatch"),
}

METHODS_WITHOUT_FLOAT16 = ("ds3l",)  # Its second-order gradient is far below float16's range.
# The methods that take --regularizer. The others bring their own unsupervised loss.
REGULARIZED_METHODS = ("toor", "plain")
# Those whose own loss is a FixMatch, and which start from its settings.
FIXMATCH_METHODS = ("openmatch", "iomatch")

REGULARIZERS = {
    "pi": Entry("pi:PiModel", regularizer_weight=20.0),
    "temporal_ensembling": Entry("temporal_ensembling:TemporalEnsembling", regularizer_weight=20.0),
    "mean_teacher": Entry("mean_teacher:MeanTeacher", regularizer_weight=8.0, learning_rate=4e-4),
    "vat": Entry("vat:Vat", regularizer_weight=0.3, learning_rate=3e-3),
    "pseudo_label": Entry("pseudo_label:PseudoLabel", regularizer_weight=1.0),
    "fixmatch": Entry(
        "fixmatch:FixMatch",
        regularizer_weight=1.0,
        regularizer_ramp=0.0,
        labeled_batch=64,
        unlabeled_batch=448,
        optimizer="sgd",
        learning_rate=0.03,
        schedule="cosine",
        weight_decay=5e-4,
        weight_ema=0.999,
        shift=4,
        noise=0.0,
    ),
}
