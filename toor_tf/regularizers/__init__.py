"""The unsupervised losses. To add one, subclass `Regularizer` in a new file and list it here."""

from toor_tf.config.catalog import Entry

REGULARIZERS = {
    "pi": Entry("toor_tf.regularizers.pi:PiModel", regularizer_weight=20.0),
    "temporal_ensembling": Entry(
        "toor_tf.regularizers.temporal_ensembling:TemporalEnsembling", regularizer_weight=20.0
    ),
    "mean_teacher": Entry(
        "toor_tf.regularizers.mean_teacher:MeanTeacher", regularizer_weight=8.0, learning_rate=4e-4
    ),
    "vat": Entry("toor_tf.regularizers.vat:Vat", regularizer_weight=0.3, learning_rate=3e-3),
    "pseudo_label": Entry("toor_tf.regularizers.pseudo_label:PseudoLabel", regularizer_weight=1.0),
    "fixmatch": Entry(
        "toor_tf.regularizers.fixmatch:FixMatch",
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
