"""Holding BLAS to one thread while kernels run: its idle threads spin, and would take their cores.

The limit belongs to the whole process. If each caller saved and restored it, one that began during another's turn would
save the 1, and restore that. So the first caller to come sets it, and the last to go restores it.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders: set[object] = set()
_limit = ExitStack()


@cache
def _controller() -> "ThreadpoolController":
    """Finding the libraries takes milliseconds. Ours are NumPy's and SciPy's, so they are looked for only once."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread within the block. Blocks may overlap, on any threads."""
    holder = object()
    try:
        with _lock:
            _holders.add(holder)
            if len(_holders) == 1:
                _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        yield
    finally:
        with _lock:
            _holders.discard(holder)
            if not _holders:
                _limit.close()


def _release_in_child() -> None:
    """The threads that held the limit do not exist after a fork, so they would never give it up."""
    _holders.clear()
    _limit.close()
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_release_in_child)
