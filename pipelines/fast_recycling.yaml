# Where recycling pays, judged on validation data alone. It reads a folder cross20/ with two manifests
# that move most of the labels to validation, as docs/results.md describes.
#
#   python -m toor_tf.experiment pipelines/fast_recycling.yaml
title: Recycling under the fast recipe, on cross20 with 40 labels a class
note: The pairing of the pool's classes with the known ones is model-labelled.
figures: [validation_accuracy, pool_auroc]
settings:
  recipe: fast
  rejected_share: 1  # Even draws, under which rejected images count most.
  labeled: cross20/labeled_40.csv
  validation: cross20/validation_90.csv
  unlabeled: cross20/unlabeled_truth.csv
  steps: 2500
  eval_every: 1250
rows:
  Supervised: {method: supervised}
  Plain: {method: plain}
  No recycling: {adversarial_weight: 0, distillation_weight: 0}
  Distillation alone: {adversarial_weight: 0, distillation_weight: 2}
  Gamma 0.3: {adversarial_weight: 0.3}
  Gamma 0.3, early start: {adversarial_weight: 0.3, adversarial_ramp: 0.1}
  Gamma 0.3, early features: {adversarial_weight: 0.3, alignment: early_features}
  Gamma 0.3, per class: {adversarial_weight: 0.3, alignment: per_class}
  Gamma 1: {adversarial_weight: 1}
  Gamma 0.02: {adversarial_weight: 0.02}
  Distillation alone, without w: {adversarial_weight: 0, distillation_weight: 2, transferability: none}
