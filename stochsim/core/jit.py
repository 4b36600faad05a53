"""How the library compiles its innermost loops."""

import hashlib
import inspect
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache
from numba.extending import is_jitted


def _source_files(function: Callable[..., Any], seen: set[Callable[..., Any]]) -> set[str]:
    """The file of a function and those of all the kernels that it calls."""
    seen.add(function)
    files = {function.__code__.co_filename}
    names = function.__code__.co_names
    scopes = [function.__globals__]
    scopes += [vars(m) for name in names if inspect.ismodule(m := scopes[0].get(name))]
    for callee in (scope.get(name) for scope in scopes for name in names):
        if callee is not None and is_jitted(callee) and callee.py_func not in seen:
            files |= _source_files(callee.py_func, seen)
    return files


class _Cache(FunctionCache):
    """Numba's disk cache looks only at a kernel's own file; this one looks at its callees' too."""

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        files = sorted(_source_files(self._py_func, set()))
        sources = b"".join(Path(file).read_bytes() for file in files if Path(file).is_file())
        return (*super()._index_key(signature, codegen), hashlib.sha256(sources).hexdigest())


def kernel(function: Callable[..., Any] | None = None, **options: Any) -> Any:
    """Compile on first call, release the interpreter lock, and keep the code between runs.

    Division by zero follows NumPy and does not raise, which lets loops vectorise. Use it bare or
    with ``numba.njit``'s options, as in ``@kernel(inline="always")``.
    """
    if function is None:
        return partial(kernel, **options)
    compiled = njit(function, **{"nogil": True, "error_model": "numpy", **options})
    try:
        compiled._cache = _Cache(function)
    except RuntimeError:  # no folder to write to: compile in each run rather than fail
        return compiled
    return compiled
