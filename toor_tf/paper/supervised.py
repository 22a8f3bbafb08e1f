"""The baseline that ignores the pool."""

import keras

from toor_tf.paper.optimization.loss_terms import Logs, Term, total
from toor_tf.paper.streams.batches import Batch, Views
from toor_tf.paper.trainer import Trainer


@keras.saving.register_keras_serializable("toor_tf")
class Supervised(Trainer):
    def views(self) -> Views:
        return Views(labeled=(self.options.augmentation,))

    def objective(self, batch: Batch) -> Logs:
        logits = self.classifier(batch["labeled"], training=True).logits
        return total({"supervised": Term(self.supervised_loss(logits, batch))})
