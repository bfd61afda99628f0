"""BLAS rounds differently on different numbers of threads, and our matrices are too small to gain by them."""

import functools
import importlib
import os
import sys
from typing import Any


def one_blas_thread() -> Any:
    """A context."""
    return _controller("scipy.linalg" in sys.modules).limit(limits=1)


@functools.cache
def _controller(with_scipy: bool) -> Any:
    """It sees the libraries that are loaded when it is made, and SciPy brings a BLAS of its own."""
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


def load_blas_without_threads() -> None:
    """For a process of our own. OpenBLAS starts threads when it is loaded, and they spin for a while on every core."""
    if "OPENBLAS_NUM_THREADS" not in os.environ:
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        try:
            importlib.import_module("scipy.special")
        finally:  # a user's own programs are left alone
            del os.environ["OPENBLAS_NUM_THREADS"]
