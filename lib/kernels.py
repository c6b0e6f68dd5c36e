"""How hot loops are compiled. Full ``fastmath`` is never on, since infinity marks what is unreachable."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from soundalike.caches import cache_root

if not os.access(os.path.dirname(__file__), os.W_OK):
    os.environ.setdefault("NUMBA_CACHE_DIR", str(cache_root() / "kernels"))

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Scalar = Any  # a number inside a kernel, where widths are exact but Python's types do not say so
_compiled = partial(numba.njit, cache=True, nogil=True, error_model="numpy")
_REORDERED = {"reassoc", "contract"}


def kernel(function: Function) -> Function:
    """Compiled once, cached on disk, and run without the interpreter's lock."""
    return _compiled(function)


def bare_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so skips reference counting on the arrays that it passes around."""
    return _compiled(function, _nrt=False)


def inlined(function: Function) -> Function:
    """A small step of a kernel. After editing one, touch the files that call it: numba's cache misses the edit."""
    return _compiled(function, _nrt=False, forceinline=True)


def vectorised(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they use the processor's vector units."""
    return _compiled(function, fastmath=_REORDERED)


def inlined_vectorised(function: Function) -> Function:
    return _compiled(function, _nrt=False, forceinline=True, fastmath=_REORDERED)
