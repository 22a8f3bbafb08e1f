# Whether recycling pays, and whether the transferability w does. The pool has only 500 known images, so
# the unknown ones have the most to add.
#
#   python -m toor_tf.experiment pipelines/fast_recycling_weights.yaml
title: The OOD images' weight under the fast recipe, on CIFAR-10 with 50 labels a class
seeds: [0, 1, 2]
figures: [test_accuracy, validation_accuracy, pool_auroc]
settings:
  dataset: cifar10
  recipe: fast
  zeta: 0.8
  labels_per_class: 50
  num_unlabeled: 2500
  backbone: convnet-16
  steps: 2000
  eval_every: 1000
rows:
  No recycling: {adversarial_weight: 0}
  Equal weights: {transferability: none}
  Weighted by w: {}
