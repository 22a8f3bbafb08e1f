"""The baseline that ignores the pool."""

from toor_tf.data.streams import Batch, Views
from toor_tf.methods.trainer import Logs, Trainer


class Supervised(Trainer):
    def views(self) -> Views:
        return Views(labeled=(self.settings.augmentation,))

    def objective(self, batch: Batch) -> Logs:
        loss = self.supervised_loss(self.classifier(batch["labeled"], training=True).logits, batch)
        return {"losses/total": loss, "losses/supervised": loss}
