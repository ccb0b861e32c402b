"""Compiling with numba, and keeping the compiled code on disk."""

import hashlib
import os
import pickle
import sys
import threading
import types
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, serialize

from patchsim.errors import ScenarioError
from patchsim.files.atomic import replacing

_lock = threading.Lock()
_compiled: dict[tuple[str, tuple[Any, ...]], Callable[..., Any]] = {}

# numba does not notice when a function that cached code calls is edited, so its text is part of the key.
_CALLEES = b"".join(
    (Path(__file__).parent / f"{name}.py").read_bytes() for name in ("arithmetic", "samplers", "streams")
)


class _CheckedCode(caching.CompileResultCacheImpl):
    """Compiled code stored with a checksum, as damaged machine code would crash the process or give wrong numbers."""

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.checked"  # apart from files that numba reads unaided

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        code = serialize.dumps(super().reduce(compiled))
        return hashlib.sha256(code).digest(), code

    def rebuild(self, context: Any, stored: tuple[bytes, bytes]) -> Any:
        checksum, code = stored
        return super().rebuild(context, pickle.loads(code)) if hashlib.sha256(code).digest() == checksum else None


class _Cache(caching.FunctionCache):
    """numba's cache on disk, except that trouble with it only costs the time to compile again."""

    _impl_class = _CheckedCode

    def load_overload(self, signature: Any, context: Any) -> Any:
        return self._or_forget(super().load_overload, signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._or_forget(super().save_overload, signature, compiled)

    def _or_forget(self, action: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return action(*arguments)
        except Exception:  # a damaged pickle raises many kinds
            with suppress(OSError):
                self.flush()
            return None


def kernel(signature: Any = None, **options: Any) -> Callable[[Any], Any]:
    """Like `numba.njit`: releases the interpreter lock, and caches on disk wherever that is possible."""
    options |= {"nogil": True, "error_model": "numpy"}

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


def cache_folder() -> Path:
    return Path(os.environ.get("PATCHSIM_CACHE_DIR") or platformdirs.user_cache_dir("patchsim")).absolute()


def compile_step(source: str, streams: Iterable[bool], functions: tuple[Any, ...]) -> Callable[..., Any]:
    """Compile the function `step` of generated source, or fetch it. `streams` tells each row's type.

    A step that calls the user's functions is not kept on disk, as nothing would tell when they change.
    """
    with _lock:
        if (source, functions) not in _compiled:
            name = f"patchsim_step_{hashlib.sha256(source.encode() + _CALLEES).hexdigest()[:24]}"
            module = sys.modules[name] = types.ModuleType(name)  # numba imports it by name when it reads its cache
            module.__dict__.update({f"function{index}": function for index, function in enumerate(functions)})
            exec(compile(source, f"<{name}>" if functions else _stored(name, source), "exec"), module.__dict__)
            rows = [numba.uint64[:, ::1] if is_stream else numba.float64[::1] for is_stream in streams]
            signature = numba.int64(*[numba.uint64] * 2, *[numba.int64] * 2, numba.float64[::1], *rows)
            _compiled[source, functions] = kernel(signature)(module.step)
        return _compiled[source, functions]


def _stored(name: str, source: str) -> str:
    """numba keeps compiled code beside its source file, so the source needs one."""
    path = cache_folder() / f"{name}.py"
    try:
        if not path.exists() or path.read_bytes() != source.encode():
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as temporary:
                temporary.write_bytes(source.encode())
    except (OSError, ScenarioError):
        return f"<{name}>"
    return str(path)
