# The paper's recipe on its CIFAR-10 task, at the size of flags/paper_cifar10_small.cfg.
#
#   python -m toor_tf.experiment pipelines/paper_cifar10_small.yaml
#
# 0.018 is the most that gamma reaches in the authors' released code. The paper's text, and its figure, have 1.
title: The paper's recipe on a small network
seeds: [0, 1]
figures: [test_accuracy, validation_accuracy, pool_auroc, estimated_zeta, recycled_share]
plot_history: true
settings:
  dataset: cifar10
  zeta: 0.5
  backbone: convnet-12
  discriminator_width: 256
  learning_rate: 0.003
  adversarial_weight: 0.018
  threshold: 0.7
  steps: 30000
  eval_every: 1000
rows:
  Supervised: {method: supervised}
  Plain Pi-model: {method: plain}
  TOOR: {}
  TOOR, the authors' discriminator: {discriminator: labeled_vs_pool}
  TOOR, lambda to 20: {regularizer_weight: 20}
  TOOR, threshold 0.9: {threshold: 0.9}
  TOOR, threshold 0.9, without recycling: {threshold: 0.9, adversarial_weight: 0}
  TOOR, threshold 0.9, gamma to 1: {threshold: 0.9, adversarial_weight: 1}
paper:
  test_accuracy:
    TOOR, threshold 0.9, without recycling: 75.74 +- 0.23
    TOOR, threshold 0.9, gamma to 1: 78.25 +- 0.62
