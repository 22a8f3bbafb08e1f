"""What `plain` and `toor` share: a regulariser chosen by name, weighted by lambda."""

import tensorflow as tf

from toor_tf.config.settings import Settings
from toor_tf.data.streams import Batch, Views
from toor_tf.data.task import TrainingData
from toor_tf.methods.trainer import Logs, Trainer, with_labeled
from toor_tf.optimization.replicas import global_mean
from toor_tf.optimization.schedules import ramp
from toor_tf.regularizers import REGULARIZERS
from toor_tf.regularizers.regularizer import Penalty, Regularizer


class RegularizedTrainer(Trainer):
    def __init__(self, settings: Settings, data: TrainingData) -> None:
        super().__init__(settings, data)
        self.regularizer: Regularizer = REGULARIZERS[settings.regularizer].load()(self)

    def views(self) -> Views:
        return self.regularizer.views()

    def after_update(self) -> None:
        self.regularizer.after_update(self)

    def regularizer_weight(self) -> tf.Tensor:
        return self.settings.regularizer_weight * ramp(self.done(), self.settings.regularizer_ramp)

    def with_soft_labels(self, logs: Logs, losses: tf.Tensor, weights: tf.Tensor) -> Logs:
        """`logs` with the weighted mean of the pool's `losses` added. It ramps up as lambda does."""
        loss = global_mean(weights * losses)
        total = logs["losses/total"] + ramp(self.done(), self.settings.regularizer_ramp) * loss
        return logs | {"losses/total": total, "losses/soft_labels": loss}

    def regularizer_loss(self, penalty: Penalty, pool_mask: tf.Tensor, batch: Batch) -> tf.Tensor:
        """The mean over the labeled images, if the regulariser covers them, and the masked pool images."""
        return global_mean(
            penalty.losses, with_labeled(pool_mask, batch, float(self.regularizer.covers_labeled))
        )
