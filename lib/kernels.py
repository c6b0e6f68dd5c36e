"""How hot loops are compiled. No ``fastmath``: infinity marks what is unreachable."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

from soundalike.caches import cache_root

if not os.access(os.path.dirname(__file__), os.W_OK):
    os.environ.setdefault("NUMBA_CACHE_DIR", str(cache_root() / "kernels"))

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Scalar = Any  # a number inside a kernel, where widths are exact but Python's types do not say so


def kernel(function: Function) -> Function:
    """Compiled once, cached on disk, and run without the interpreter's lock."""
    return numba.njit(cache=True, nogil=True, error_model="numpy")(function)


def bare_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so skips reference counting on the arrays that it passes around."""
    return numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function)


def inlined(function: Function) -> Function:
    """A small step of a bare kernel. Keep it in its caller's file: the cache misses edits elsewhere."""
    return numba.njit(cache=True, error_model="numpy", _nrt=False, forceinline=True)(function)


def inlined_vectorised(function: Function) -> Function:
    """`inlined` and `vectorised` at once."""
    options = {"fastmath": {"reassoc", "contract"}, "_nrt": False, "forceinline": True}
    return numba.njit(cache=True, error_model="numpy", **options)(function)


def vectorised(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they use the processor's vector units."""
    return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})(function)
