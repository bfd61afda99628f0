"""The m-failure simulator. Only `estimator` and `kernels` import Numba."""
