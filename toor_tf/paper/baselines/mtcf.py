"""MTCF (Yu et al., 2020): a head finds the in-distribution images, and MixMatch learns from them."""

import keras
import numpy as np
import tensorflow as tf

from toor_tf.networks.classifier import HeadMaker, mlp_head
from toor_tf.paper.baselines import mixmatch
from toor_tf.paper.optimization.image_memory import RecentMean, global_visits
from toor_tf.paper.optimization.loss_terms import Logs, Term, total
from toor_tf.paper.optimization.replicas import global_mean
from toor_tf.paper.optimization.schedules import EveryEpoch
from toor_tf.paper.streams.batches import Batch, Views, first_views, labeled_and_pool
from toor_tf.paper.toor.detectors.detector import otsu_threshold
from toor_tf.paper.trainer import Trainer

HEAD_ONLY = 0.1  # Share of the run in which only the head's loss applies.
FIRST_SCORED_EPOCH = 10  # From then on the head's pool targets are its own past outputs, as in that code.


def head_loss(labeled_logits: tf.Tensor, pool_logits: tf.Tensor, scores: tf.Tensor) -> tf.Tensor:
    pool_losses = tf.nn.sigmoid_cross_entropy_with_logits(scores, pool_logits)
    return global_mean(tf.nn.softplus(-labeled_logits)) + global_mean(pool_losses)


@keras.saving.register_keras_serializable("toor_tf")
class Mtcf(Trainer):
    def add_state(self) -> None:
        self.recorded = RecentMean(len(self.sets.pool), 1)
        self.scores = self.add_weight((len(self.sets.pool),), "zeros", trainable=False, name="scores")
        self.kept = self.add_weight((len(self.sets.pool),), "zeros", trainable=False, name="kept")
        self.classifier.head_is_trusted.assign(1)
        self.epoch_steps = self.epoch_length(round(FIRST_SCORED_EPOCH / HEAD_ONLY))
        self.warm_up_steps = round(HEAD_ONLY * self.options.steps)

    @classmethod
    def known_head(cls, detector: str) -> HeadMaker | None:
        return mlp_head()

    def views(self) -> Views:
        kinds = (self.options.augmentation,) * 2
        return Views(kinds[:1], kinds)

    def objective(self, batch: Batch) -> Logs:
        outputs = self.classifier(first_views(batch), training=True)
        labeled, pool = labeled_and_pool(outputs.known_logit, batch)
        head = head_loss(labeled, pool, tf.gather(self.scores.value, batch["pool_index"]))
        self.recorded.record(*global_visits(batch["pool_index"], tf.sigmoid(pool)[:, None]))
        self.update_metrics(batch["labels"], labeled_and_pool(outputs.logits, batch)[0])
        if self.warming_up:
            return total({"pool_head": Term(head)})
        supervised, unlabeled = self._mixmatch(batch, labeled_and_pool(outputs.logits, batch)[1])
        weight = self.options.regularizer_weight * tf.minimum(self.done(), 1)
        terms = {
            "supervised": Term(self.with_penalties(supervised)),
            "regularizer": Term(unlabeled, weight),
            "pool_head": Term(head),
        }
        return total(terms, {"lambda": weight})

    def _mixmatch(self, batch: Batch, pool_logits: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        guess = mixmatch.guessed_labels(pool_logits, self.classifier.frozen(batch["pool_again"]).logits)
        labels = tf.one_hot(batch["labels"], self.classifier.num_classes)
        pool_kept = tf.gather(self.kept.value, batch["pool_index"])
        kept = tf.concat([tf.ones(labels.shape[:1]), pool_kept, pool_kept], 0)
        partner, share = mixmatch.partners(kept, self.seed()), mixmatch.mixing_share(self.seed() + 1)
        images = mixmatch.mixed(tf.concat([first_views(batch), batch["pool_again"]], 0), partner, share)
        targets = mixmatch.mixed(tf.concat([labels, guess, guess], 0), partner, share)
        return mixmatch.losses(self.classifier.frozen(images).logits, targets, kept, labels.shape[0])

    def update_curriculum(self) -> None:
        """New targets for the head, and the images above Otsu's threshold for MixMatch."""
        visited = self.recorded.counts.numpy() > 0
        if self.steps_done() < min(FIRST_SCORED_EPOCH * self.epoch_steps, self.warm_up_steps):
            return
        scores = self.recorded.mean(tf.constant(np.arange(len(visited)))).numpy()[:, 0]
        self.scores.assign(scores)
        self.kept.assign((visited & (scores > otsu_threshold(scores[visited]))).astype(np.float32))

    def own_callbacks(self) -> list[keras.callbacks.Callback]:
        return [EveryEpoch(self.epoch_steps, self.update_curriculum)]

    def uses(self) -> np.ndarray | None:
        return self.kept.numpy() > 0
