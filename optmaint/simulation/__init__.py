"""The m-failure simulator. Only `estimator`, `kernels` and `compiling` import Numba."""
