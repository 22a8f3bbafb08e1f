"""TOOR: learn from the pool's ID images, and recycle its transferable OOD images adversarially."""

from typing import Any

import keras
import tensorflow as tf

from toor_tf.networks.classifier import HeadMaker, Outputs
from toor_tf.paper.optimization import replicas
from toor_tf.paper.optimization.loss_terms import Logs, Term, total
from toor_tf.paper.optimization.optimizers import FusedAdam, with_loss_scale
from toor_tf.paper.optimization.schedules import LearningRate, ramp, reversal_coefficient
from toor_tf.paper.plain import RegularizedTrainer
from toor_tf.paper.regularizers.regularizer import Selection
from toor_tf.paper.streams.batches import Batch, first_views, labeled_and_pool, with_labeled
from toor_tf.paper.streams.draws import UnevenDraws
from toor_tf.paper.toor import formulas
from toor_tf.paper.toor.bank import Bank, BankOptions
from toor_tf.paper.toor.callback import PoolCallback
from toor_tf.paper.toor.detectors import detector_class
from toor_tf.paper.toor.detectors.detector import DetectorOptions, PoolScores
from toor_tf.paper.toor.discriminator import Discriminator
from toor_tf.paper.toor.draw_plan import DrawOptions, DrawPlan
from toor_tf.paper.toor.reversal import GradientReversal
from toor_tf.paper.toor.visit_log import VisitLog, Visits
from toor_tf.paper.trainer import OptimizerAndWeights
from toor_tf.storage.pool_table import PoolTable

DISCRIMINATOR_LEARNING_RATE = 1e-3  # Of its own Adam, as in the paper.


@keras.saving.register_keras_serializable("toor_tf")
class ToorModel(RegularizedTrainer):
    """A classifier that also learns from a pool in which some items are of none of its classes.

    This is TOOR (Huang et al., 2022). After a short pre-training on the labels, each step minimises the
    supervised loss, lambda times a regulariser on the pool's in-distribution (ID) items, and gamma times an
    adversarial loss that draws the features of its transferable out-of-distribution (OOD) items towards
    those of the known classes. At 500,000 steps the defaults are the paper's.

    `fit` takes the stream of `make_stream`. `predict` gives class probabilities, and `pool_table()` gives
    the scores of each pool item.

    Args:
        backbone: A Keras model or layer that gives a vector of features for each input. The inputs may
            have any shape and type. The model adds the classifier.
        num_classes: The number of known classes. The labels run from 0 to `num_classes - 1`.
        pool: The unlabeled inputs, as an unbatched `tf.data.Dataset` in a fixed order, or as an array.
        steps: The length of the whole run. Every schedule scales with it.
        regularizer: `"pi"`, `"temporal_ensembling"`, `"mean_teacher"`, `"vat"`, `"pseudo_label"` or
            `"fixmatch"`.
        regularizer_weight: The top of lambda's ramp. The default is the paper's 1, or for the Pi-model less
            in a run of under 200,000 steps.
        adversarial_weight: The top of gamma's ramp. 0 turns recycling off. The default is the paper's 1 at
            500,000 steps, and under 0.02 for up to 50,000.
        discriminator: `"id_vs_ood"` is the paper's Eq. 6, which sets labeled and ID items against OOD items.
            `"labeled_vs_pool"` sets the labeled items against the whole pool, as the authors' code describes.
        transferability: The scores that make an OOD item's weight w: `"both"`, `"domain"`, `"class"`, or
            `"none"` for equal weights.
        detector: `"softmax"` is the paper's. `"pool_head"` learns to tell labeled items from pool items.
        validation: Like `make_stream`'s `labeled`, but never trained on. `"pool_head"` sets its threshold
            by it. Keras' `validation_data` is a separate matter.
        **options: `name`, and further options under the names of the flags of `train`, such as `threshold`,
            `temperature`, `pretrain_steps`, `weight_ema` or `seed`. docs/keras.md lists them.

    Raises:
        ToorError: If an argument is unknown or out of range, the pool is batched or changes its order, or
            the backbone does not take the pool's items, gives no vectors, or ends in a softmax.

    Example:

    ```python
    model = toor_tf.ToorModel(backbone, num_classes=6, pool=pool, steps=2000)
    model.compile(optimizer="adam", metrics=["accuracy"])
    model.fit(toor_tf.make_stream(labeled, pool, augment), epochs=10, validation_data=validation)
    print(model.pool_table().known_score)
    ```
    """

    def __init__(
        self,
        backbone: keras.layers.Layer,
        num_classes: int,
        pool: Any,
        steps: int,
        *,
        regularizer: str = "pi",
        regularizer_weight: float | None = None,
        adversarial_weight: float | None = None,
        discriminator: str = "id_vs_ood",
        transferability: str = "both",
        detector: str = "softmax",
        validation: Any = None,
        **options: Any,
    ) -> None:
        super().__init__(
            backbone,
            num_classes,
            pool,
            steps=steps,
            regularizer=regularizer,
            regularizer_weight=regularizer_weight,
            adversarial_weight=adversarial_weight,
            discriminator=discriminator,
            transferability=transferability,
            detector=detector,
            validation=validation,
            **options,
        )

    def add_state(self) -> None:
        super().add_state()
        options, sets, num_classes = self.options, self.sets, self.classifier.num_classes
        self.reversal = GradientReversal(dtype="float32")
        heads = num_classes if options.alignment == "per_class" else 1
        self.discriminator = Discriminator(
            self.classifier.aligned_count, options.discriminator_width, options.precision, heads
        )
        rate = LearningRate(DISCRIMINATOR_LEARNING_RATE, options.schedule, options.steps)
        self.discriminator_optimizer = with_loss_scale(FusedAdam(rate), options.precision)
        self.discriminator_optimizer.build(self.discriminator.trainable_weights)
        self.detector = detector_class(options.detector)(options.pick(DetectorOptions), sets)
        self.bank = Bank(options.pick(BankOptions), len(sets.pool), num_classes, sets.answers)
        self.visit_log = VisitLog(options.refresh_every, options.unlabeled_batch, num_classes)
        uneven = options.rejected_share < 1
        self.draw_plan = DrawPlan(options.pick(DrawOptions), len(sets.pool)) if uneven else None
        self.warm_up_steps, self.warming_up = options.pretrain_steps, True

    def objective(self, batch: Batch) -> Logs:
        """Eq. 1, or its first term alone during pre-training."""
        outputs = self.classifier(batch["labeled"] if self.warming_up else first_views(batch), training=True)

        # Supervised fidelity.
        supervised = {"supervised": Term(self.supervised_loss(outputs.logits, batch))}
        if self.warming_up:
            return total(supervised)

        # ID data exploration, weighted by lambda.
        selection = Selection(*self.bank.lookup(batch["pool_index"]), self.detector.trusts_split())
        exploration, teacher_outputs = self.explore(batch, outputs.logits, selection)

        # OOD data recycling. Gamma multiplies the reversed gradient, and not the loss. So F gets Eq. 1's
        # gradient, and D, whose optimum does not depend on gamma, learns even while gamma is 0.
        gamma, reversal = self._recycling_schedules()
        aligned = self.reversal(outputs.aligned, gamma * reversal)
        classes = self._classes(batch, outputs, teacher_outputs)
        domain_logits = self.discriminator(aligned, self.seed(), classes)
        recycling = {"adversarial": Term(self._adversarial_loss(domain_logits, batch, selection))}

        detection = self.detector.terms(outputs.known_logit, batch, selection.in_distribution, self.done())
        self._record_visits(batch, outputs, teacher_outputs)
        return total(
            supervised | exploration | recycling | detection,
            {"lambda": exploration["regularizer"].weight, "gamma": gamma, "reversal": reversal},
        )

    def _recycling_schedules(self) -> tuple[tf.Tensor, tf.Tensor]:
        """Gamma, and the reversal layer's coefficient."""
        length, pretraining = self.options.adversarial_ramp, self.warm_up_steps / self.options.steps
        gamma = self.options.adversarial_weight * ramp(self.done(), length)
        return gamma, reversal_coefficient(self.done(), pretraining, length)

    def _adversarial_loss(self, domain_logits: tf.Tensor, batch: Batch, selection: Selection) -> tf.Tensor:
        inside, weights = selection.in_distribution, selection.transferability
        if self.options.discriminator == "labeled_vs_pool":
            weights = formulas.pool_weights(inside, weights, self.options.recyclable_cut)
            weights *= batch.get("pool_weight", 1.0)  # Which undoes uneven draws.
            inside = tf.zeros_like(inside)
        inside, weights = with_labeled(inside, batch), with_labeled(weights, batch)
        counts = replicas.summed(tf.stack([tf.reduce_sum(inside), tf.reduce_sum(1 - inside)]))
        return formulas.adversarial_loss(domain_logits, inside, weights, counts[0], counts[1])

    def _classes(self, batch: Batch, outputs: Outputs, teacher_outputs: Outputs | None) -> tf.Tensor:
        """Each row's class, as far as it is known: the label, or else the prediction."""
        pool = teacher_outputs.logits if teacher_outputs else labeled_and_pool(outputs.logits, batch)[1]
        return tf.concat([tf.one_hot(batch["labels"], self.classifier.num_classes), tf.nn.softmax(pool)], 0)

    def visits(self, outputs: Outputs) -> Visits:
        """What the bank takes from the network's outputs for some pool images."""
        domain_logits = self.discriminator(outputs.aligned, classes=tf.nn.softmax(outputs.logits))
        return Visits(
            prediction=formulas.scaled_softmax(outputs.logits, self.options.temperature),
            domain_similarity=formulas.domain_similarity(domain_logits),
            head_score=tf.sigmoid(outputs.known_logit),
        )

    def _record_visits(self, batch: Batch, outputs: Outputs, teacher_outputs: Outputs | None) -> None:
        pool_outputs = Outputs(*(labeled_and_pool(rows, batch)[1] for rows in outputs))
        if teacher_outputs:  # D trains on the student's features, so it keeps those.
            pool_outputs = teacher_outputs._replace(aligned=pool_outputs.aligned)
        self.visit_log.record(self.step, batch["pool_index"], self.visits(pool_outputs))

    @classmethod
    def known_head(cls, detector: str) -> HeadMaker | None:
        return detector_class(detector).head()

    def expect_stream(self, num_labeled: int, unlabeled_batch: int) -> None:
        super().expect_stream(num_labeled, unlabeled_batch)
        if unlabeled_batch != self.visit_log.indices.shape[1]:
            self.visit_log.set_batch(unlabeled_batch)
            self.bank.folded_steps.assign(self.step)  # The emptied log has nothing for the bank.

    def optimizers_and_weights(self) -> list[OptimizerAndWeights]:
        return [
            *super().optimizers_and_weights(),
            (self.discriminator_optimizer, self.discriminator.trainable_weights),
        ]

    def own_callbacks(self) -> list[keras.callbacks.Callback]:
        return [PoolCallback()]

    def uneven_draws(self) -> UnevenDraws | None:
        return self.draw_plan.draws() if self.draw_plan else None

    def pool_scores(self) -> PoolScores:
        return self.detector.read(self.bank.confidence.numpy())

    def own_threshold(self) -> float | None:
        return float(self.bank.threshold.numpy()) if self.bank.filled.numpy() else None

    def pool_table(self) -> PoolTable | None:
        recycles = bool(self.options.adversarial_weight or self.options.distillation_weight)
        return self.bank.table(self.pool_scores(), recycles) if self.bank.filled.numpy() else None
