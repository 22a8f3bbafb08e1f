# TOOR around each classic regulariser, against UASD, DS3L and MTCF, over zeta.
#
#   python -m toor_tf.experiment pipelines/paper_zeta_mismatch.yaml
#
# The paper plots this sweep, and its text gives the means at zeta 0.5, and TOOR's at 0.75. The
# deviations, and Pi-model + TOOR at 0.5, are from its table on the number of labeled images.
title: Methods made for class mismatch
seeds: [0, 1, 2, 3, 4]
plot: true
sweep:
  zeta: [0, 0.25, 0.5, 0.75]
rows:
  UASD: {method: uasd}
  DS3L: {method: ds3l}
  MTCF: {method: mtcf}
  Pseudo-Label + TOOR: {method: toor, regularizer: pseudo_label}
  Pi-model + TOOR: {method: toor, regularizer: pi}
  Temporal Ensembling + TOOR: {method: toor, regularizer: temporal_ensembling}
  VAT + TOOR: {method: toor, regularizer: vat}
  Mean Teacher + TOOR: {method: toor, regularizer: mean_teacher}
panels:
  CIFAR-10:
    settings: {dataset: cifar10}
    paper:
      test_accuracy:
        UASD: [null, null, 77.10 +- 0.69, null]
        DS3L: [null, null, 77.22 +- 0.52, null]
        MTCF: [null, null, 76.43 +- 0.88, null]
        Pi-model + TOOR: [null, null, 78.25 +- 0.62, 77.81]
        Mean Teacher + TOOR: [null, null, 78.88, null]
  SVHN:
    settings: {dataset: svhn}
    paper:
      test_accuracy:
        UASD: [null, null, 90.68 +- 0.31, null]
        DS3L: [null, null, 90.59 +- 0.31, null]
        MTCF: [null, null, 90.64 +- 0.45, null]
        Pi-model + TOOR: [null, null, 91.69 +- 0.14, 90.95]
        Mean Teacher + TOOR: [null, null, 92.39, null]
