# The paper's recycling ablation, with its recipe and full-strength recycling, on a task that takes
# seconds: digits with a small network.
#
#   python -m toor_tf.experiment pipelines/budget_recycling_ablation.yaml
title: Ablation of OOD recycling on digits
seeds: [0, 1, 2]
figures: [test_accuracy, pool_auroc, recycled_share]
settings:
  dataset: digits
  recipe: paper
  backbone: convnet-16
  image_size: 8
  shift: 1
  steps: 1000
  learning_rate: 0.003
  adversarial_weight: 1
  regularizer_weight: 1
  discriminator_width: 128
rows:
  No recycling: {adversarial_weight: 0}
  No scores: {transferability: none}
  Domain score only: {transferability: domain}
  Class score only: {transferability: class}
  TOOR: {}
  TOOR, the authors' discriminator: {discriminator: labeled_vs_pool}
