# The transfer recipe against its own baselines, with ten labels a class. Each panel reads a folder of
# class folders; docs/results.md says where these come from. For your own, add --dataset=./FOLDER.
#
#   python -m toor_tf.experiment pipelines/transfer_photos.yaml
title: The transfer recipe on photo sets
seeds: [0, 1, 2, 3, 4]
figures: [test_accuracy, validation_accuracy, pool_auroc, estimated_zeta]
settings: {recipe: transfer, labels_per_class: 10}
sweep:
  zeta: [0, 0.25, 0.5, 0.75]
rows:
  TOOR: {method: toor}
  Plain: {method: plain}
  Supervised: {method: supervised}
panels:
  EuroSAT:
    settings: {dataset: ./photos/eurosat/all}
  Leaves:
    settings: {dataset: ./photos/leaves/all}
  Grocery:
    settings: {dataset: ./photos/grocery}
