# The fast recipe with very few labels: six garments known, shoes and bags unknown.
#
#   python -m toor_tf.experiment pipelines/fast_fashion_mnist.yaml
title: The fast recipe on Fashion-MNIST
seeds: [0, 1, 2]
figures: [test_accuracy, validation_accuracy, pool_auroc, estimated_zeta, train_seconds]
settings:
  dataset: fashion_mnist
  known_classes: T-shirt/top,Trouser,Pullover,Dress,Coat,Shirt
  labels_per_class: 20
rows:
  TOOR: {method: toor}
  Supervised: {method: supervised}
  Plain: {method: plain}
  # What a perfect detector could give: only the known half of the pool.
  Plain, clean pool: {method: plain, zeta: 0, num_unlabeled: 10000, steps: 4500}
