# TOOR against five classic semi-supervised methods, as unknown classes fill more of the pool.
#
#   python -m toor_tf.experiment pipelines/paper_zeta_classic.yaml
#
# The paper plots this sweep. At zeta 0.75 its text gives TOOR's figures, and 74.93 (CIFAR-10) and
# 89.23 (SVHN) for a second-best method that it does not name. TOOR's figures at zeta 0.5 are from
# its tables on the number of labeled images.
title: Classic methods under class mismatch
seeds: [0, 1, 2, 3, 4]
plot: true
sweep:
  zeta: [0, 0.25, 0.5, 0.75]
rows:
  Supervised: {method: supervised}
  Pseudo-Label: {method: plain, regularizer: pseudo_label}
  Pi-model: {method: plain, regularizer: pi}
  Temporal Ensembling: {method: plain, regularizer: temporal_ensembling}
  VAT: {method: plain, regularizer: vat}
  Mean Teacher: {method: plain, regularizer: mean_teacher}
  TOOR: {method: toor, regularizer: pi}
panels:
  CIFAR-10:
    settings: {dataset: cifar10}
    paper:
      test_accuracy:
        TOOR: [null, null, 78.25 +- 0.62, 77.81]
  SVHN:
    settings: {dataset: svhn}
    paper:
      test_accuracy:
        TOOR: [null, null, 91.69 +- 0.14, 90.95]
