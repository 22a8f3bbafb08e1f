# What the detector makes of a clean pool, a mostly unknown one, and look-alike unknown classes.
#
#   python -m toor_tf.experiment pipelines/fast_detector.yaml
title: The pool head on CIFAR-10, in short runs
figures: [estimated_zeta, true_zeta, pool_auroc]
settings: {dataset: cifar10, recipe: fast, steps: 600, eval_every: 600}
rows:
  Clean: {zeta: 0}
  Mostly vehicles: {zeta: 0.75}
  Look-alikes: {zeta: 0.5, known_classes: "airplane,automobile,bird,cat,deer"}
