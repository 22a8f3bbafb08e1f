"""The paper's step in tuned PyTorch: WRN-28-2, 50 + 50 images, Pi-model + TOOR.

Tuned: channels-last, fused Adam, in-place activations, no gradient through the target pass, whitening
once for both views, vectorised augmentation, and one cast of the weights per step under autocast.
"""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

CLASSES, BATCH, SHIFT, NOISE, STEPS = 6, 50, 2, 0.15, 500_000


class Block(nn.Module):
    def __init__(self, inputs: int, outputs: int, stride: int, first: bool) -> None:
        super().__init__()
        self.first = first
        self.norm1, self.norm2 = nn.BatchNorm2d(inputs, 1e-3, 1e-3), nn.BatchNorm2d(outputs, 1e-3, 1e-3)
        self.conv1 = nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False)
        self.conv2 = nn.Conv2d(outputs, outputs, 3, 1, 1, bias=False)
        self.project = (
            nn.Conv2d(inputs, outputs, 1, stride, bias=False) if inputs != outputs else nn.Identity()
        )

    def forward(self, maps: Tensor) -> Tensor:
        activated = functional.leaky_relu_(self.norm1(maps), 0.1)
        inner = functional.leaky_relu_(self.norm2(self.conv1(activated)), 0.1)
        return self.conv2(inner).add_(self.project(activated if self.first else maps))


def wide_resnet() -> nn.Sequential:
    layers: list[nn.Module] = [nn.Conv2d(3, 16, 3, 1, 1, bias=False)]
    inputs = 16
    for stage, outputs in enumerate((32, 64, 128)):
        for block in range(4):
            layers.append(Block(inputs, outputs, 2 if stage and not block else 1, not (stage or block)))
            inputs = outputs
    layers += [
        nn.BatchNorm2d(128, 1e-3, 1e-3),
        nn.LeakyReLU(0.1, True),
        nn.AdaptiveAvgPool2d(1),
        nn.Flatten(),
    ]
    return nn.Sequential(*layers).to(memory_format=torch.channels_last)


class TorchStep:
    def __init__(self, labeled: Tensor, labels: Tensor, pool: Tensor, bfloat16: bool) -> None:
        self.labeled, self.labels, self.pool, self.bfloat16 = labeled, labels, pool, bfloat16
        self.backbone, self.head = wide_resnet(), nn.Linear(128, CLASSES)
        self.norms = [module for module in self.backbone.modules() if isinstance(module, nn.BatchNorm2d)]
        hidden = [layer for n in (128, 1024) for layer in (nn.Linear(n, 1024), nn.ReLU(True), nn.Dropout())]
        self.discriminator = nn.Sequential(*hidden, nn.Linear(1024, 1))
        network = [*self.backbone.parameters(), *self.head.parameters()]
        self.optimizer = torch.optim.Adam(
            [{"params": network, "lr": 3e-4}, {"params": self.discriminator.parameters(), "lr": 1e-3}],
            fused=True,
        )
        self.mean, self.zca = torch.zeros(3072), torch.randn(3072, 3072) / 55
        self.bank = torch.randn(len(pool), CLASSES).mul(3).softmax(1)
        self.similarity = torch.rand(len(pool))
        self.step = 0
        self.refresh()

    def refresh(self) -> None:
        top = self.bank.topk(2).values
        self.inside = (top[:, 0] > 0.9).float()
        scores = torch.stack([self.similarity, top[:, 0] - top[:, 1]])
        scores = scores / scores.mean(1, keepdim=True)
        variances = scores[:, self.inside == 0].var(1, keepdim=True)
        self.weights = (scores * variances).sum(0) / variances.sum()

    def whiten(self, pixels: Tensor) -> Tensor:
        flat = pixels.flatten(1).float()
        flat = 55 * functional.normalize(flat - flat.mean(1, keepdim=True))
        return ((flat - self.mean) @ self.zca).view(-1, 32, 32, 3)

    def augment(self, images: Tensor) -> Tensor:
        count = len(images)
        places = torch.arange(32) + torch.randint(-SHIFT, SHIFT + 1, (2, count, 1))
        rows, columns = 31 - (31 - places.abs()).abs()
        columns = torch.where(torch.rand(count, 1) < 0.5, 31 - columns, columns)
        moved = images[torch.arange(count)[:, None, None], rows[:, :, None], columns[:, None, :]]
        return moved.add_(torch.randn_like(moved), alpha=NOISE).permute(0, 3, 1, 2)  # Channels-last.

    def __call__(self) -> None:
        chosen, visited = torch.randint(len(self.labeled), (BATCH,)), torch.randint(len(self.pool), (BATCH,))
        images = self.whiten(torch.cat([self.labeled[chosen], self.pool[visited]]))
        inside = torch.cat([torch.ones(BATCH), self.inside[visited]])
        weights = torch.cat([torch.ones(BATCH), self.weights[visited]])
        done = self.step / STEPS
        strength = math.exp(-5 * (1 - done / 0.8) ** 2) * math.tanh(5 * done / 0.8)
        with torch.autocast("cpu", torch.bfloat16, self.bfloat16):
            features = self.backbone(self.augment(images))
            logits = self.head(features).float()
            judged = self.discriminator((1 + strength) * features.detach() - strength * features)[
                :, 0
            ].float()
            with torch.no_grad():
                for norm in self.norms:
                    norm.track_running_stats = False
                target = self.head(self.backbone(self.augment(images))).float().softmax(1)
                for norm in self.norms:
                    norm.track_running_stats = True
                self.similarity[visited] = self.discriminator.eval()(features[BATCH:])[:, 0].float().sigmoid()
                self.discriminator.train()
                self.bank[visited] = 0.6 * self.bank[visited] + 0.4 * (logits[BATCH:] / 0.8).softmax(1)
        consistency = (inside * (logits.softmax(1) - target).square().mean(1)).sum() / inside.sum()
        adversarial = (inside * functional.softplus(-judged)).sum() / inside.sum()
        adversarial += ((1 - inside) * weights * functional.softplus(judged)).sum() / (
            1 - inside
        ).sum().clamp(1)
        supervised = functional.cross_entropy(logits[:BATCH], self.labels[chosen])
        self.optimizer.zero_grad()
        (supervised + 20 * math.exp(-5 * (1 - done / 0.4) ** 2) * consistency + adversarial).backward()
        self.optimizer.step()
        self.step += 1
        if self.step % 10 == 0:
            self.refresh()
