# TOOR, UASD, DS3L and MTCF as the number of labeled images changes.
#
#   python -m toor_tf.experiment pipelines/paper_num_labeled.yaml
#
# The paper heads SVHN's last column "1200 (300 for each class)". Six classes and 1,200 images make
# 200 a class, which also continues the series, so that is used here.
title: The number of labeled images
note: The class mapping from CIFAR-100 to ImageNet is a model-labelled stand-in for the authors' own.
seeds: [0, 1, 2, 3, 4]
settings: {zeta: 0.5, num_unlabeled: 20000}
rows:
  UASD: {method: uasd}
  DS3L: {method: ds3l}
  MTCF: {method: mtcf}
  TOOR: {method: toor, regularizer: pi}
panels:
  SVHN:
    settings: {dataset: svhn}
    sweep:
      labels_per_class: [50, 100, 150, 200]
    paper:
      test_accuracy:
        UASD: [86.28 +- 0.36, 90.68 +- 0.31, 91.72 +- 0.29, 92.96 +- 0.41]
        DS3L: [86.42 +- 0.41, 90.59 +- 0.31, 91.20 +- 0.64, 93.12 +- 0.48]
        MTCF: [85.91 +- 0.27, 90.64 +- 0.45, 90.87 +- 0.39, 92.16 +- 0.55]
        TOOR: [87.73 +- 0.20, 91.69 +- 0.14, 92.68 +- 0.18, 94.05 +- 0.12]
  CIFAR-10:
    settings: {dataset: cifar10}
    sweep:
      labels_per_class: [300, 400, 500, 600]
    paper:
      test_accuracy:
        UASD: [74.50 +- 0.64, 77.10 +- 0.69, 78.10 +- 0.82, 79.66 +- 0.96]
        DS3L: [74.56 +- 0.73, 77.22 +- 0.52, 78.29 +- 0.62, 80.01 +- 0.60]
        MTCF: [74.11 +- 0.39, 76.43 +- 0.88, 77.98 +- 0.59, 79.12 +- 0.82]
        TOOR: [75.77 +- 0.59, 78.25 +- 0.62, 79.66 +- 0.81, 81.38 +- 0.54]
  CIFAR-100 + ImageNet:
    settings: {dataset: cifar100_imagenet}
    sweep:
      labels_per_class: [80, 100, 120, 140]
    paper:
      test_accuracy:
        UASD: [42.07 +- 0.58, 44.90 +- 0.47, 46.38 +- 0.79, 48.20 +- 0.40]
        DS3L: [43.99 +- 0.54, 45.10 +- 1.25, 47.11 +- 0.73, 48.96 +- 0.63]
        MTCF: [45.69 +- 0.74, 46.34 +- 0.81, 48.92 +- 0.58, 50.05 +- 0.77]
        TOOR: [47.19 +- 0.83, 49.15 +- 0.76, 51.34 +- 0.65, 52.98 +- 0.79]
