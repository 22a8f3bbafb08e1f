# The fast recipe where the pool comes from another source. It reads a folder cross20/, laid out as
# docs/results.md describes.
#
#   python -m toor_tf.experiment pipelines/fast_cross20.yaml
title: The fast recipe on cross20
note: The pairing of the pool's classes with the known ones is model-labelled.
seeds: [0, 1, 2]
figures: [test_accuracy, validation_accuracy, pool_auroc, train_seconds]
settings:
  recipe: fast
  labeled: cross20/labeled
  validation: cross20/validation
  test: cross20/test
  unlabeled: cross20/unlabeled_truth.csv
rows:
  TOOR: {method: toor}
  Supervised: {method: supervised}
  Plain: {method: plain}
