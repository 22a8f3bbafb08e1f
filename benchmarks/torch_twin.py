"""The twin: the paper recipe's step in tuned PyTorch. WRN-28-2, 50 + 50 images, Pi-model + TOOR.

`torch_training.py` trains it, `step_rate.py` times it, and `torch_check.py` compares it with our own step.
Its settings come from toor_tf's recipe, but it needs no TensorFlow.

Tuned: channels-last, fused Adam, in-place activations, no gradient through the target pass, and images that
are whitened once and augmented several steps at a time. No step waits for the host or draws a random number,
so steps can be replayed as a CUDA graph.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from toor_tf.config.recipes.recipe import DataFacts
from toor_tf.config.resolution import resolve, with_data_defaults
from toor_tf.config.settings import Settings

CLASSES, FEATURES = 6, 128
DISCRIMINATOR_RATE = 1e-3
SCORED_AT_ONCE = 1000  # Images.


def paper_settings(**given: Any) -> Settings:
    """What `train --dataset=cifar10` would run with these flags."""
    facts = DataFacts(2400, 20_000, 32, True, CLASSES, {})
    return resolve(with_data_defaults(Settings(dataset="cifar10", recipe="paper", **given)), facts)


class Whitening:
    """Contrast normalisation, then ZCA as fitted to `pixels`."""

    def __init__(self, pixels: Tensor) -> None:
        flat = self._contrast_normalized(pixels)
        self.mean = flat.mean(0)
        spectrum, basis = torch.linalg.eigh(flat.T.cov(correction=0))
        self.matrix = (basis / (spectrum + 0.1).sqrt()) @ basis.T

    @staticmethod
    def _contrast_normalized(pixels: Tensor) -> Tensor:
        flat = pixels.flatten(1).double()
        return 55 * functional.normalize(flat - flat.mean(1, keepdim=True))

    def __call__(self, pixels: Tensor) -> Tensor:
        return ((self._contrast_normalized(pixels) - self.mean) @ self.matrix).float().view(pixels.shape)


class Batch(NamedTuple):
    """A step's input."""

    first: Tensor  # A view of the labeled images, then of the pool's, as [N, H, W, C].
    second: Tensor
    labels: Tensor
    visited: Tensor  # The pool images' numbers.
    dropout: Tensor  # A factor for each unit of D's two hidden layers, as [2, N, width].


Burst = Batch  # The input of the steps between two refreshes. Each part has a row for each step.


def batches(burst: Burst) -> list[Batch]:
    return [Batch(*parts) for parts in zip(*burst, strict=True)]


class Stream:
    """Bursts of whitened images. They follow from the seed and the step alone."""

    def __init__(self, settings: Settings, labeled: Tensor, labels: Tensor, pool: Tensor) -> None:
        self.settings, self.labels, self.images = settings, labels, torch.cat([labeled, pool])
        self.random = {"generator": torch.Generator(pool.device), "device": pool.device}

    def burst(self, step: int) -> Burst:
        settings, steps = self.settings, self.settings.refresh_every
        self.random["generator"].manual_seed(settings.seed * settings.steps + step)
        chosen = self._drawn(0, len(self.labels), settings.labeled_batch, step)
        visited = self._drawn(1, len(self.images) - len(self.labels), settings.unlabeled_batch, step)
        rows = torch.cat([chosen, visited + len(self.labels)], 1)
        kept = torch.rand(steps, 2, rows.shape[1], settings.discriminator_width, **self.random) >= 0.5
        return Batch(self._view(rows), self._view(rows), self.labels[chosen], visited, 2 * kept.bfloat16())

    def _drawn(self, part: int, size: int, batch: int, step: int) -> Tensor:
        """The images that our own stream takes in these steps, out of a new permutation in each epoch."""
        epochs, places = np.divmod(step * batch + np.arange(self.settings.refresh_every * batch), size)
        numbers = [
            np.random.default_rng([self.settings.seed, 5, part, epoch]).permutation(size)[
                places[epochs == epoch]
            ]
            for epoch in np.unique(epochs)
        ]
        return (
            torch.from_numpy(np.concatenate(numbers))
            .view(-1, batch)
            .to(self.images.device, non_blocking=True)
        )

    def _view(self, rows: Tensor) -> Tensor:
        """Shifted with reflection, mirrored half of the time, and with noise."""
        shift, last = self.settings.shift, self.images.shape[1] - 1
        offsets = torch.randint(-shift, shift + 1, (2, *rows.shape, 1), **self.random)
        down, across = last - (last - (torch.arange(last + 1, device=rows.device) + offsets).abs()).abs()
        across = torch.where(torch.rand(*rows.shape, 1, **self.random) < 0.5, last - across, across)
        moved = self.images[rows[..., None, None], down[..., :, None], across[..., None, :]]
        return moved.add_(torch.randn(moved.shape, **self.random), alpha=self.settings.noise)


class Activation(nn.BatchNorm2d):
    """Batch normalisation, then leaky ReLU. A `frozen` pass leaves the moving averages alone."""

    def __init__(self, width: int, momentum: float) -> None:
        super().__init__(width, eps=1e-3, momentum=1 - momentum)  # Keras counts it from the other end.

    def forward(self, maps: Tensor, frozen: bool) -> Tensor:
        averages = (None, None) if frozen else (self.running_mean, self.running_var)
        maps = functional.batch_norm(
            maps, *averages, self.weight, self.bias, self.training, self.momentum, self.eps
        )
        return functional.leaky_relu_(maps, 0.1)


def convolution(inputs: int, outputs: int, kernel: int, stride: int = 1) -> nn.Module:
    layer = nn.Conv2d(inputs, outputs, kernel, stride, kernel // 2 if stride == 1 else 0, bias=False)
    nn.init.kaiming_normal_(layer.weight, mode="fan_out")
    # With a stride, TensorFlow pads only the right and the bottom.
    return nn.Sequential(nn.ZeroPad2d((0, 1, 0, 1)), layer) if stride > 1 and kernel > 1 else layer


def dense(inputs: int, outputs: int) -> nn.Linear:
    layer = nn.Linear(inputs, outputs)
    nn.init.xavier_uniform_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


class Block(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int, first: bool, momentum: float) -> None:
        super().__init__()
        self.first = first
        self.activation1, self.conv1 = Activation(inputs, momentum), convolution(inputs, outputs, 3, stride)
        self.activation2 = Activation(outputs, momentum)
        self.project = convolution(inputs, outputs, 1, stride) if inputs != outputs else nn.Identity()
        self.conv2 = convolution(outputs, outputs, 3)

    def forward(self, maps: Tensor, frozen: bool) -> Tensor:
        activated = self.activation1(maps, frozen)
        inner = self.activation2(self.conv1(activated), frozen)
        return self.conv2(inner).add_(self.project(activated if self.first else maps))


class Classifier(nn.Module):
    """F and C. Gives the features and the logits, both in float32."""

    def __init__(self, momentum: float, bfloat16: bool) -> None:
        super().__init__()
        self.bfloat16, self.stem, self.blocks = bfloat16, convolution(3, 16, 3), nn.ModuleList()
        inputs = 16
        for stage, outputs in enumerate((32, 64, FEATURES)):
            for block in range(4):
                stride = 2 if stage and not block else 1
                self.blocks.append(Block(inputs, outputs, stride, not (stage or block), momentum))
                inputs = outputs
        self.activation, self.head = Activation(FEATURES, momentum), dense(FEATURES, CLASSES)
        self.to(memory_format=torch.channels_last)

    def forward(self, images: Tensor, frozen: bool = False) -> tuple[Tensor, Tensor]:
        with torch.autocast(images.device.type, torch.bfloat16, self.bfloat16):
            maps = self.stem(images.permute(0, 3, 1, 2))
            for block in self.blocks:
                maps = block(maps, frozen)
            features = self.activation(maps, frozen).float().mean((2, 3))
        return features, self.head(features)


class Discriminator(nn.Module):
    def __init__(self, width: int, bfloat16: bool) -> None:
        super().__init__()
        self.bfloat16 = bfloat16
        self.hidden, self.last = nn.ModuleList([dense(FEATURES, width), dense(width, width)]), dense(width, 1)

    def forward(self, features: Tensor, dropout: Tensor | tuple[int, int] = (1, 1)) -> Tensor:
        with torch.autocast(features.device.type, torch.bfloat16, self.bfloat16):
            for number, layer in enumerate(self.hidden):
                features = layer(features).relu() * dropout[number]
        return self.last(features.float())[:, 0]


class Bank(nn.Module):
    """A step writes its visits at once. The split and w, which steps read, change only in `refresh`."""

    def __init__(self, settings: Settings, size: int) -> None:
        super().__init__()
        self.settings = settings
        self.prediction = nn.Buffer(torch.zeros(size, CLASSES))
        self.similarity, self.inside, self.weights = (nn.Buffer(torch.zeros(size)) for _ in range(3))

    def write(self, visited: Tensor, prediction: Tensor, similarity: Tensor) -> None:
        """Eq. 4, for distinct images."""
        assembled = prediction.lerp(self.prediction[visited], self.settings.bank_momentum)
        self.prediction.index_copy_(0, visited, assembled)
        self.similarity.index_copy_(0, visited, similarity)

    def refresh(self) -> None:
        """Eq. 5 and Eq. 9 to 12."""
        best, second = self.prediction.sort(descending=True).values.T[:2]
        self.inside.copy_(best > self.settings.threshold)
        if self.settings.transferability == "none":
            self.weights.fill_(1)
            return
        scores = torch.stack([self.similarity, best - second])
        means = scores.mean(1, keepdim=True)
        scores = torch.where(means > 0, scores / means, 1)
        outside = 1 - self.inside
        variances = masked_mean((scores - masked_mean(scores, outside)[:, None]).square(), outside)
        shares = torch.where(variances.sum() > 1e-12, variances / variances.sum(), 0.5)
        self.weights.copy_((shares[:, None] * scores).sum(0))


def masked_mean(values: Tensor, mask: Tensor) -> Tensor:
    """Over the last axis. It is 0 if the mask is empty."""
    return (values * mask).sum(-1) / mask.sum().clamp(min=1)


def ramp(share: Tensor) -> Tensor:
    return torch.exp(-5 * (1 - share.clamp(max=1)).square())


class Twin(nn.Module):
    """Of the settings that choose between forms, it follows only the method and `transferability=none`."""

    def __init__(self, settings: Settings, pool_size: int, bfloat16: bool, device: str = "cpu") -> None:
        super().__init__()
        torch.manual_seed(settings.seed)
        self.settings = settings
        self.classifier = Classifier(settings.batch_norm_momentum, bfloat16)
        self.discriminator = Discriminator(settings.discriminator_width, bfloat16)
        self.bank = Bank(settings, pool_size)
        self.step = nn.Buffer(torch.zeros(()))
        self.to(device)
        groups = [
            {"params": part.parameters(), "lr": torch.zeros((), device=device)}
            for part in (self.classifier, self.discriminator)
        ]
        self.optimizer = torch.optim.Adam(groups, fused=True, capturable=device == "cuda")
        # Adam makes its state in its first step. This one moves no weight, and is not counted.
        for weight in self.parameters():
            weight.grad = torch.zeros_like(weight)
        self.optimizer.step()
        for state in self.optimizer.state.values():
            state["step"].zero_()

    def tensors(self) -> list[Tensor]:
        """All that training changes."""
        moments = [tensor for state in self.optimizer.state.values() for tensor in state.values()]
        return [*self.state_dict().values(), *moments]

    def supervised_loss(self, batch: Batch) -> Tensor:
        """All that pre-training minimises."""
        _, logits = self.classifier(batch.first[: len(batch.labels)])
        return functional.cross_entropy(logits, batch.labels)

    def objective(
        self, batch: Batch, lambda_: Tensor, strength: Tensor
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """Eq. 1's three terms with lambda applied, and the pool images' scores for the bank."""
        count = len(batch.labels)
        inside = functional.pad(self.bank.inside[batch.visited], (count, 0), value=1)
        weights = functional.pad(self.bank.weights[batch.visited], (count, 0), value=1)
        features, logits = self.classifier(batch.first)
        with torch.no_grad():
            target = self.classifier(batch.second, frozen=True)[1].softmax(1)
            scores = self._scores(features[count:], logits[count:])

        supervised = functional.cross_entropy(logits[:count], batch.labels)

        consistency = masked_mean((logits.softmax(1) - target).square().mean(1), inside)

        # D sees the features as they are, and F gets their gradient times -strength.
        constant = features.detach()
        judged = self.discriminator(constant - strength * (features - constant), batch.dropout)
        recycling = masked_mean(functional.softplus(-judged), inside)
        recycling = recycling + masked_mean(weights * functional.softplus(judged), 1 - inside)
        return torch.stack([supervised, lambda_ * consistency, recycling]), scores

    def schedules(self) -> tuple[Tensor, Tensor]:
        """For each step of the next burst: lambda, and gamma times the reversal coefficient."""
        settings = self.settings
        done = (self.step + torch.arange(settings.refresh_every, device=self.step.device)) / settings.steps
        gamma = settings.adversarial_weight * ramp(done / settings.adversarial_ramp)
        reversal = torch.tanh(
            5 * (done - settings.pretrain_steps / settings.steps) / settings.adversarial_ramp
        )
        return settings.regularizer_weight * ramp(done / settings.regularizer_ramp), gamma * reversal

    def _scores(self, features: Tensor, logits: Tensor) -> tuple[Tensor, Tensor]:
        """Eq. 2 and Eq. 8."""
        return (logits / self.settings.temperature).softmax(1), self.discriminator(features).sigmoid()

    def pretrain(self, burst: Burst) -> None:
        self._set_rates()
        for batch in batches(burst):
            self._descend(self.supervised_loss(batch))

    def run(self, burst: Burst) -> None:
        """Takes the burst's steps, then refreshes the split and w."""
        self._set_rates()
        for batch, *schedule in zip(batches(burst), *self.schedules(), strict=True):
            terms, scores = self.objective(batch, *schedule)
            self._descend(terms.sum())
            self.bank.write(batch.visited, *scores)
        self.bank.refresh()

    def _descend(self, loss: Tensor) -> None:
        self.optimizer.zero_grad()
        loss.backward()
        self.optimizer.step()
        self.step += 1

    def _set_rates(self) -> None:
        """D counts only its own steps, so its rate drops later."""
        settings = self.settings
        rates = (settings.learning_rate, 0), (DISCRIMINATOR_RATE, settings.pretrain_steps)
        for group, (top, start) in zip(self.optimizer.param_groups, rates, strict=True):
            group["lr"].fill_(top).mul_(1 - 0.8 * (self.step >= start + round(0.8 * settings.steps)))

    @torch.no_grad()
    def infer(self, images: Tensor) -> tuple[Tensor, Tensor]:
        """The features and the logits, by batch normalisation's moving averages."""
        self.eval()
        features, logits = zip(*map(self.classifier, images.split(SCORED_AT_ONCE)), strict=True)
        self.train()
        return torch.cat(features), torch.cat(logits)

    @torch.no_grad()
    def fill_bank(self, pool: Tensor) -> None:
        prediction, similarity = self._scores(*self.infer(pool))
        self.bank.prediction.copy_(prediction)
        self.bank.similarity.copy_(similarity)
        self.bank.refresh()
