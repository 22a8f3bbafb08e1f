# The paper's main comparison and both of its ablations, on CIFAR-10. It is meant for a GPU.
#
#   python -m toor_tf.experiment pipelines/paper_headline.yaml
#
# The three tables share TOOR's runs. At this zeta, the paper only plots Supervised and the Pi-model.
title: The paper's CIFAR-10 results at zeta 0.5
note: The paper's step times are its hours of training on one P40, divided by 500,000 steps.
seeds: [0, 1, 2]
figures: [test_accuracy, seconds_per_step]
settings: {dataset: cifar10, zeta: 0.5, regularizer: pi}
panels:
  Methods:
    rows:
      TOOR: {method: toor}
      Supervised: {method: supervised}
      Pi-model: {method: plain}
      UASD: {method: uasd}
      DS3L: {method: ds3l}
      MTCF: {method: mtcf}
    paper:
      test_accuracy: {TOOR: 78.25 +- 0.62, UASD: 77.10 +- 0.69, DS3L: 77.22 +- 0.52, MTCF: 76.43 +- 0.88}
      seconds_per_step: {TOOR: 57.6, UASD: 43.2, DS3L: 86.4, MTCF: 50.4}
  Ablation of OOD recycling:
    rows:
      No recycling: {adversarial_weight: 0}
      No scores: {transferability: none}
      Domain score only: {transferability: domain}
      Class score only: {transferability: class}
      TOOR: {}
    paper:
      test_accuracy:
        No recycling: 75.74 +- 0.23
        No scores: 71.82 +- 0.65
        Domain score only: 76.37 +- 0.54
        Class score only: 77.22 +- 0.45
        TOOR: 78.25 +- 0.62
  Ablation of OOD detection:
    rows:
      Neither: {bank_momentum: 0, temperature: 1}
      Temperature only: {bank_momentum: 0}
      EMA only: {temperature: 1}
      TOOR: {}
    paper:
      test_accuracy:
        Neither: 76.49 +- 0.20
        Temperature only: 76.63 +- 0.42
        EMA only: 77.97 +- 0.52
        TOOR: 78.25 +- 0.62
