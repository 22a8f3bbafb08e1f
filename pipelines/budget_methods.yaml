# Every method once on CIFAR-10, on a budget of 600 steps: a minute or two of one CPU core. It shows
# that they all run and learn. It is far too short to rank them.
#
#   python -m toor_tf.experiment pipelines/budget_methods.yaml
title: Every method on CIFAR-10, on a small budget
figures: [test_accuracy, pool_auroc, seconds_per_step]
settings:
  dataset: cifar10
  zeta: 0.5
  recipe: fast
  recipe_version: 1  # Without soft labels, so that each method is as published.
  steps: 600
  eval_every: 300
  num_validation: 1000
  augmentation: weak
  unlabeled_batch: 32
  detector: softmax
  threshold_mode: fixed
rows:
  Supervised: {method: supervised}
  Pi-model: {method: plain, regularizer: pi}
  Pi-model + TOOR: {method: toor, regularizer: pi}
  Temporal Ensembling: {method: plain, regularizer: temporal_ensembling}
  Temporal Ensembling + TOOR: {method: toor, regularizer: temporal_ensembling}
  Mean Teacher: {method: plain, regularizer: mean_teacher}
  Mean Teacher + TOOR: {method: toor, regularizer: mean_teacher}
  VAT: {method: plain, regularizer: vat}
  VAT + TOOR: {method: toor, regularizer: vat}
  Pseudo-Label: {method: plain, regularizer: pseudo_label}
  Pseudo-Label + TOOR: {method: toor, regularizer: pseudo_label}
  FixMatch: {method: plain, regularizer: fixmatch}
  FixMatch + TOOR: {method: toor, regularizer: fixmatch}
  UASD: {method: uasd}
  DS3L: {method: ds3l}
  MTCF: {method: mtcf}
