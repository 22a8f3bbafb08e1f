# TOOR, UASD, DS3L and MTCF as the size of the pool changes.
#
#   python -m toor_tf.experiment pipelines/paper_num_unlabeled.yaml
#
# The paper's text says zeta 0.5, which is used here. Its column heads spread the pool evenly over
# all classes, such as "15000 (1500 for each class)", which would be 0.4 on all three data sets.
title: The number of unlabeled images
note: The class mapping from CIFAR-100 to ImageNet is a model-labelled stand-in for the authors' own.
seeds: [0, 1, 2, 3, 4]
settings: {zeta: 0.5}
sweep:
  num_unlabeled: [15000, 20000, 25000, 30000]
rows:
  UASD: {method: uasd}
  DS3L: {method: ds3l}
  MTCF: {method: mtcf}
  TOOR: {method: toor, regularizer: pi}
panels:
  SVHN:
    settings: {dataset: svhn}
    paper:
      test_accuracy:
        UASD: [89.02 +- 0.28, 90.68 +- 0.31, 91.33 +- 0.07, 92.62 +- 0.24]
        DS3L: [89.14 +- 0.30, 90.59 +- 0.31, 91.51 +- 0.29, 92.98 +- 0.19]
        MTCF: [90.91 +- 0.21, 90.64 +- 0.45, 91.34 +- 0.57, 93.02 +- 0.44]
        TOOR: [90.85 +- 0.17, 91.69 +- 0.14, 92.25 +- 0.18, 93.39 +- 0.12]
  CIFAR-10:
    settings: {dataset: cifar10}
    paper:
      test_accuracy:
        UASD: [76.23 +- 0.46, 77.10 +- 0.69, 77.97 +- 0.50, 78.20 +- 0.52]
        DS3L: [76.00 +- 0.49, 77.22 +- 0.52, 78.10 +- 0.45, 78.23 +- 0.66]
        MTCF: [76.12 +- 0.72, 76.43 +- 0.88, 77.59 +- 0.63, 78.09 +- 0.77]
        TOOR: [77.83 +- 0.75, 78.25 +- 0.62, 78.98 +- 0.82, 80.46 +- 0.88]
  CIFAR-100 + ImageNet:
    settings: {dataset: cifar100_imagenet}
    paper:
      test_accuracy:
        UASD: [44.21 +- 0.38, 44.90 +- 0.47, 45.92 +- 0.68, 46.36 +- 0.73]
        DS3L: [44.87 +- 0.43, 45.10 +- 1.25, 46.14 +- 0.71, 47.33 +- 0.90]
        MTCF: [45.46 +- 0.59, 46.34 +- 0.81, 47.68 +- 1.17, 48.99 +- 1.55]
        TOOR: [48.19 +- 0.92, 49.15 +- 0.76, 49.99 +- 1.13, 50.10 +- 1.08]
