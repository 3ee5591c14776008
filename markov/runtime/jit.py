"""Compiling kernels. Importing this imports numba, so kernel modules are imported only where they pay.

Kernels release the GIL and are run on ordinary Python threads. numba's own thread pools are avoided:
its OpenMP layer does not survive a fork, and its work queue cannot be entered from two threads.
"""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import ParamSpec, TypedDict, TypeVar, Unpack

import numba
from numba.core import event
from numba.core.registry import CPUDispatcher

from markov.runtime.progress import someone_is_watching

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


class _NumbaOptions(TypedDict, total=False):
    fastmath: set[str]
    forceinline: bool
    _nrt: bool  # False turns off reference counting, and with it the making of arrays.


@contextmanager
def _no_interrupt_lost() -> Iterator[None]:
    """End with the exception that Ctrl-C raised within the block, even if something there discarded it."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    raised: list[BaseException] = []

    def remember(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    try:
        signal.signal(signal.SIGINT, remember)
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is remember:
            signal.signal(signal.SIGINT, handler)
        if raised:
            raise raised[0] from None


class _Interruptible(CPUDispatcher):
    """A compiled function that passes on what a signal handler raises, such as the `KeyboardInterrupt` of Ctrl-C.

    A signal is handled by the next Python code to run. That may be numba's own, which turns the kernel's arrays into
    objects and does not look for an exception. Python then reports a `SystemError` for each, caused by the one before.
    In a first call the exception can vanish altogether, in LLVM's callbacks or when numba fills a table of its own.
    """

    _has_run = False

    def __call__(self, *arguments: object, **keywords: object) -> object:
        try:
            if self._has_run:
                return super().__call__(*arguments, **keywords)
            with _no_interrupt_lost():
                result = super().__call__(*arguments, **keywords)
            self._has_run = True
            return result
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
        raise cause


class _Notice(event.Listener):
    """Explains the wait, once. numba sends this event only for what it does not find in its cache."""

    is_given = False

    def on_start(self, compiling: event.Event) -> None:
        if not self.is_given and isinstance(compiling.data["dispatcher"], _Interruptible) and someone_is_watching():
            self.is_given = True
            print(
                "markov: compiling. This takes some seconds; the library's own kernels are then cached.",
                file=sys.stderr,
            )

    def on_end(self, compiling: event.Event) -> None:
        """Nothing more is said."""


event.register("numba:compile", _Notice())
_loading = event.TimingListener()
event.register("numba:compiler_lock", _loading)


def seconds_loading() -> float:
    """The time so far spent compiling kernels or reading them from the cache, which says nothing of their pace."""
    return float(_loading.duration) if _loading.done else 0.0


def interruptible(compiled: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """Make a function from `numba.njit` safe to interrupt. It stays a dispatcher, which other kernels can call."""
    if isinstance(compiled, CPUDispatcher):  # It is the plain function under NUMBA_DISABLE_JIT.
        compiled.__class__ = _Interruptible
    return compiled


def kernel(
    function: Callable[_Parameters, _Result], **options: Unpack[_NumbaOptions]
) -> Callable[_Parameters, _Result]:
    """Compile on first call, and cache between processes wherever a folder can be written.

    Division by zero gives an infinity or a NaN, as in NumPy.
    """
    try:
        return interruptible(numba.njit(cache=True, nogil=True, error_model="numpy", **options)(function))
    except RuntimeError:
        return interruptible(numba.njit(nogil=True, error_model="numpy", **options)(function))


def vector_kernel(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """A kernel whose sums may be reordered, so that they can use vector instructions."""
    return kernel(function, fastmath={"reassoc", "contract"})


def bare_kernel(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """A kernel that makes no arrays, which spares it counting references to the views that it takes."""
    return kernel(function, _nrt=False)


def inlined(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """A bare kernel that is compiled into its callers, since passing its arrays would cost more than its work."""
    return kernel(function, _nrt=False, forceinline=True)


def thread_count() -> int:
    """The cores this process may use, or NUMBA_NUM_THREADS where that is set."""
    return int(numba.config.NUMBA_NUM_THREADS)
