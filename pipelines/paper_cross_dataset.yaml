# Every method with labeled images from CIFAR-100 and a pool from ImageNet.
#
#   python -m toor_tf.experiment pipelines/paper_cross_dataset.yaml
#
# The paper's text says zeta 0.5, which is used here. Its table on the number of unlabeled images
# gives the same figures for 200 images from each of 60 known and 40 unknown classes, which is 0.4.
title: Across data sets, CIFAR-100 + ImageNet
note: The class mapping from CIFAR-100 to ImageNet is a model-labelled stand-in for the authors' own.
seeds: [0, 1, 2, 3, 4]
settings: {dataset: cifar100_imagenet, zeta: 0.5}
rows:
  Supervised: {method: supervised}
  Pseudo-Label: {method: plain, regularizer: pseudo_label}
  Pi-model: {method: plain, regularizer: pi}
  Temporal Ensembling: {method: plain, regularizer: temporal_ensembling}
  VAT: {method: plain, regularizer: vat}
  Mean Teacher: {method: plain, regularizer: mean_teacher}
  UASD: {method: uasd}
  DS3L: {method: ds3l}
  MTCF: {method: mtcf}
  TOOR: {method: toor, regularizer: pi}
paper:
  test_accuracy:
    Supervised: 45.31 +- 1.12
    Pseudo-Label: 43.90 +- 0.46
    Pi-model: 43.81 +- 1.28
    Temporal Ensembling: 44.10 +- 0.31
    VAT: 44.49 +- 0.69
    Mean Teacher: 43.23 +- 0.84
    UASD: 44.90 +- 0.47
    DS3L: 45.10 +- 1.25
    MTCF: 46.34 +- 0.81
    TOOR: 49.15 +- 0.76
