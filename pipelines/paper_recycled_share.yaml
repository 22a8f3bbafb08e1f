# How many OOD images TOOR recycles, and the mean softmax score of each verdict.
#
#   python -m toor_tf.experiment pipelines/paper_recycled_share.yaml
#
# The paper does not define "recycled OOD data"; here it is the truly OOD images that end up counted
# as ID. Its deviations of the scores look like spreads over images, while ours are over runs.
title: Recycled share and scores by verdict
note: The class mapping from CIFAR-100 to ImageNet is a model-labelled stand-in for the authors' own.
seeds: [0, 1, 2]
figures: [recycled_share, mean_score_in_distribution, mean_score_recyclable, mean_score_discarded]
settings: {method: toor, regularizer: pi, zeta: 0.5}
rows:
  SVHN: {dataset: svhn}
  CIFAR-10: {dataset: cifar10}
  CIFAR-100 + ImageNet: {dataset: cifar100_imagenet}
paper:
  recycled_share:
    SVHN: 34.45 +- 0.65
    CIFAR-10: 29.73 +- 1.10
    CIFAR-100 + ImageNet: 38.90 +- 1.85
  mean_score_in_distribution:
    SVHN: 0.98 +- 0.03
    CIFAR-10: 0.95 +- 0.07
    CIFAR-100 + ImageNet: 0.78 +- 0.20
  mean_score_recyclable:
    SVHN: 0.94 +- 0.08
    CIFAR-10: 0.87 +- 0.13
    CIFAR-100 + ImageNet: 0.72 +- 0.21
  mean_score_discarded:
    SVHN: 0.72 +- 0.16
    CIFAR-10: 0.64 +- 0.25
    CIFAR-100 + ImageNet: 0.58 +- 0.29
