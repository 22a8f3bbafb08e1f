# The fast recipe on the paper's CIFAR-10 task, against its own baselines.
#
#   python -m toor_tf.experiment pipelines/fast_cifar10.yaml
title: The fast recipe on CIFAR-10
seeds: [0, 1, 2]
figures: [test_accuracy, validation_accuracy, pool_auroc, estimated_zeta, train_seconds]
settings: {dataset: cifar10, zeta: 0.5, recipe: fast}
rows:
  TOOR: {method: toor}
  Supervised: {method: supervised}
  Plain: {method: plain}
