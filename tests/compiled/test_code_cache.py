"""Trouble with the cache of compiled code costs only the time to compile again."""

import errno

import numba
import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from patchsim.compiled.cache import compiled
from patchsim.engine import compiling

SOURCE = "def step(first, second, third, fourth, numbers):\n    return third + 40\n"
DAMAGE = {
    "empty": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "garbage": lambda content: b"\xff\x00 not code" * 9,
    "a hole": lambda content: content[:400] + bytes(len(content[400:900])) + content[900:],
}


@pytest.fixture
def fetched(monkeypatch, tmp_path):
    """Compiles as a new process would, checks the answer, and tells whether the code came from the cache."""
    monkeypatch.setenv("PATCHSIM_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def fetch():
        monkeypatch.setattr(compiling, "_compiled", {})
        step = compiling.compile_step(SOURCE, [], (), False)
        assert step(0, 0, 2, 0, np.zeros(1)) == 42
        return bool(step.stats.cache_hits)

    return fetch


@pytest.mark.parametrize("suffix", [".nbi", ".nbc", ".py"])
def test_a_damaged_file_is_made_again(suffix, fetched, tmp_path):
    fetched()
    (path,) = tmp_path.rglob(f"*{suffix}")
    for damage in DAMAGE.values():
        path.write_bytes(damage(path.read_bytes()))
        fetched()
        assert fetched()
    assert next(tmp_path.glob("*.py")).read_text() == SOURCE


def test_a_full_cache_never_gives_the_code_of_other_types(fetched, monkeypatch, tmp_path):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def halve():
        return compiled()(namespace["halve"])

    namespace, path = {"__name__": __name__}, tmp_path / "halve.py"
    path.write_text("def halve(number):\n    return number / 2\n")
    exec(compile(path.read_text(), path, "exec"), namespace)
    assert halve()(3) == 1.5
    next(tmp_path.rglob("*.nbi")).write_bytes(b"")
    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert [halve()(0.5), halve()(0.5)] == [0.25, 0.25]
    assert not fetched()
