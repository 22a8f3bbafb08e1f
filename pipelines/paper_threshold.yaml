# How TOOR's accuracy depends on the ID threshold, delta.
#
#   python -m toor_tf.experiment pipelines/paper_threshold.yaml
#
# The paper plots this sweep, and its text names 0.8, 0.9, 0.95 and 0.99; 0.85 fills the gap. It
# says that accuracy falls from 0.9 to 0.99, yet takes 0.95 for SVHN. The figures at its chosen
# thresholds are from its ablation tables.
title: The ID threshold
note: The class mapping from CIFAR-100 to ImageNet is a model-labelled stand-in for the authors' own.
seeds: [0, 1, 2]
plot: true
settings: {zeta: 0.5}
sweep:
  threshold: [0.8, 0.85, 0.9, 0.95, 0.99]
rows:
  TOOR: {method: toor, regularizer: pi}
panels:
  SVHN:
    settings: {dataset: svhn}
    paper:
      test_accuracy:
        TOOR: [null, null, null, 91.69 +- 0.14, null]
  CIFAR-10:
    settings: {dataset: cifar10}
    paper:
      test_accuracy:
        TOOR: [null, null, 78.25 +- 0.62, null, null]
  CIFAR-100 + ImageNet:
    settings: {dataset: cifar100_imagenet}
    paper:
      test_accuracy:
        TOOR: [null, null, 49.15 +- 0.76, null, null]
