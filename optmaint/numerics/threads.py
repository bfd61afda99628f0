"""BLAS rounds differently on different numbers of threads, and our matrices are too small to gain by them."""

import ctypes
import functools
import os
import sys
from contextlib import suppress
from pathlib import Path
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
            import scipy

            # SciPy's own BLAS comes with any library that is linked to it. To import one takes far longer.
            with suppress(OSError, StopIteration):
                folder = Path(scipy.__file__).with_name("linalg")
                ctypes.CDLL(str(next(each for each in folder.glob("cython_blas*") if each.suffix in (".so", ".pyd"))))
        finally:  # a user's own programs are left alone
            del os.environ["OPENBLAS_NUM_THREADS"]
