# What the bank's EMA and the temperature each add to the detection of unknown classes.
#
#   python -m toor_tf.experiment pipelines/paper_detection_ablation.yaml
#
# The paper says three runs, yet its TOOR figures equal those that it gives elsewhere for five.
title: Ablation of OOD detection
note: The class mapping from CIFAR-100 to ImageNet is a model-labelled stand-in for the authors' own.
seeds: [0, 1, 2]
settings: {method: toor, regularizer: pi, zeta: 0.5}
rows:
  Neither: {bank_momentum: 0, temperature: 1}
  Temperature only: {bank_momentum: 0}
  EMA only: {temperature: 1}
  TOOR: {}
columns:
  SVHN: {dataset: svhn}
  CIFAR-10: {dataset: cifar10}
  CIFAR-100 + ImageNet: {dataset: cifar100_imagenet}
paper:
  test_accuracy:
    Neither: [88.97 +- 0.16, 76.49 +- 0.20, 45.28 +- 0.65]
    Temperature only: [89.15 +- 0.22, 76.63 +- 0.42, 46.29 +- 1.44]
    EMA only: [91.10 +- 0.18, 77.97 +- 0.52, 47.95 +- 0.87]
    TOOR: [91.69 +- 0.14, 78.25 +- 0.62, 49.15 +- 0.76]
