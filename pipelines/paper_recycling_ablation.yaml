# What recycling, the domain score and the class score each add.
#
#   python -m toor_tf.experiment pipelines/paper_recycling_ablation.yaml
#
# The paper says three runs, yet its TOOR figures equal those that it gives elsewhere for five.
title: Ablation of OOD recycling
note: The class mapping from CIFAR-100 to ImageNet is a model-labelled stand-in for the authors' own.
seeds: [0, 1, 2]
settings: {method: toor, regularizer: pi, zeta: 0.5}
rows:
  No recycling: {adversarial_weight: 0}
  No scores: {transferability: none}
  Domain score only: {transferability: domain}
  Class score only: {transferability: class}
  TOOR: {}
columns:
  SVHN: {dataset: svhn}
  CIFAR-10: {dataset: cifar10}
  CIFAR-100 + ImageNet: {dataset: cifar100_imagenet}
paper:
  test_accuracy:
    No recycling: [89.08 +- 0.19, 75.74 +- 0.23, 45.34 +- 0.82]
    No scores: [86.40 +- 0.23, 71.82 +- 0.65, 43.16 +- 1.19]
    Domain score only: [89.52 +- 0.25, 76.37 +- 0.54, 46.79 +- 1.04]
    Class score only: [90.87 +- 0.16, 77.22 +- 0.45, 48.20 +- 0.93]
    TOOR: [91.69 +- 0.14, 78.25 +- 0.62, 49.15 +- 0.76]
