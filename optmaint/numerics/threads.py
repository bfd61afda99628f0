"""BLAS rounds differently on different numbers of threads, and our matrices are too small to gain by them."""

import functools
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
