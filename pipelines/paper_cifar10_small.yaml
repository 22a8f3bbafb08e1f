# The paper's recipe on its CIFAR-10 task, at the size of flags/paper_cifar10_small.cfg.
#
#   python -m toor_tf.experiment pipelines/paper_cifar10_small.yaml
title: The paper's recipe on a small network
seeds: [1, 2, 3]
figures: [test_accuracy, validation_accuracy, pool_auroc, estimated_zeta, recycled_share]
plot_history: true
settings:
  dataset: cifar10
  zeta: 0.5
  backbone: convnet-16
  regularizer: vat
  discriminator_width: 256
  learning_rate: 0.003
  adversarial_weight: 0.018
  threshold: 0.7
  steps: 10000
  eval_every: 500
rows:
  Supervised: {method: supervised}
  TOOR: {}
  TOOR, the authors' discriminator: {discriminator: labeled_vs_pool}
