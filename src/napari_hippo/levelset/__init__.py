"""Level-set evolution: parameters, kernels and the models built on them."""
