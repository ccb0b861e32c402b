"""Compiling with numba, and keeping the compiled code on disk."""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import caching, serialize
from numba.core.runtime import rtsys

# Before it reads its cache, numba imports all that it can compile, and SciPy's linear algebra, which takes longer than
# most runs. Up to this version our cached code is known to need only numba's runtime. Later ones go the usual way.
_RUNTIME_SUFFICES = numba.version_info.short <= (0, 68)


class _CheckedCode(caching.CompileResultCacheImpl):
    """Compiled code stored with a checksum, as damaged machine code would crash the process or give wrong numbers."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.checked"  # apart from files that numba reads unaided

    def reduce(self, result: Any) -> tuple[bytes, bytes]:
        code = serialize.dumps(super().reduce(result))
        return hashlib.sha256(code).digest(), code

    def rebuild(self, context: Any, stored: tuple[bytes, bytes]) -> Any:
        checksum, code = stored
        return super().rebuild(context, pickle.loads(code)) if hashlib.sha256(code).digest() == checksum else None


class _Cache(caching.FunctionCache):
    """numba's cache on disk, except that trouble with it only costs the time to compile again."""

    _impl_class = _CheckedCode

    def load_overload(self, signature: Any, context: Any) -> Any:
        if not _RUNTIME_SUFFICES:
            return self._or_forget(super().load_overload, signature, context)
        rtsys.initialize(context)
        return self._or_forget(self._load_overload, signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        self._or_forget(super().save_overload, signature, result)

    def _or_forget(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Do something with the cache. If that fails, empty its index, so that the code is compiled and stored anew."""
        try:
            return action(*arguments)
        except Exception:  # a damaged pickle raises many kinds
            with suppress(OSError):
                self.flush()
            return None


def compiled(signature: Any = None, *, allocates: bool = False, **options: Any) -> Callable[[Any], Any]:
    """Like `numba.njit`: releases the interpreter lock, and caches on disk wherever that is possible.

    Only a function that `allocates` can make arrays. The others count no references, so they compile and start faster.
    """
    options |= {"nogil": True, "error_model": "numpy", "_nrt": allocates, "no_cfunc_wrapper": True}

    def decorate(function: Any) -> Any:
        dispatcher = numba.njit(**options)(function)
        if dispatcher is function:  # NUMBA_DISABLE_JIT is set
            return function
        with suppress(RuntimeError, OSError):  # no writable folder
            dispatcher._cache = _Cache(function)
        if signature is not None:
            dispatcher.compile(signature)
            dispatcher.disable_compile()
        return dispatcher

    return decorate


def inlined(function: Any, **options: Any) -> Any:
    """Compile a helper into each of its callers. It is faster to compile because Python must never call it."""
    options |= {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", forceinline=True, **options)(function)
