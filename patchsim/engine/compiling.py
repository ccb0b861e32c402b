"""Turning the source of a step into machine code, once."""

import hashlib
import os
import sys
import threading
import types
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numba
import platformdirs

from patchsim.compiled.cache import compiled
from patchsim.errors import ScenarioError
from patchsim.files.atomic import replacing

_lock = threading.Lock()
_compiled: dict[tuple[str, tuple[Any, ...]], Callable[..., Any]] = {}

# numba does not notice when a function that cached code calls is edited, so its text is part of the key.
_CALLEES = b"".join(
    (Path(__file__).parent.parent / f"{name}.py").read_bytes()
    for name in (
        "compiled/arithmetic",
        "compiled/vectors",
        "weather/samplers",
        "weather/streams",
        "processes/projection",
    )
)


def cache_folder() -> Path:
    return Path(os.environ.get("PATCHSIM_CACHE_DIR") or platformdirs.user_cache_dir("patchsim")).absolute()


def compile_step(
    source: str, streams: Iterable[bool], functions: tuple[Any, ...], allocates: bool
) -> Callable[..., Any]:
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
            _compiled[source, functions] = compiled(signature, allocates=allocates)(module.step)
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
