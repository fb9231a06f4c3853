"""How JAX is set up. Importing this module switches on float64 and the cache of compiled programs."""

import os
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any, TypeVar

import jax
from platformdirs import user_cache_path

# XLA runs a loop under this size as one native function, and a larger one operation by operation, which
# for arrays of a few dozen numbers costs more than the arithmetic.
WHOLE_LOOPS = "xla_cpu_small_while_loop_byte_threshold=100000000"
# These passes take half the time to compile a model, and gain it nothing.
IDLE_PASSES = "xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer"
# The older emitters compile sooner. A program has the widest vectors, and leaves other cores to other work.
QUICK_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
# Library kernels, threads and tree reductions pay only for large arrays.
SMALL_ARRAY_OPTIONS = QUICK_OPTIONS | {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
# A long session that tries many models or rules lets go of the programs that it used longest ago.
MOST_PROGRAMS = 256

T = TypeVar("T")
_chores: ContextVar[list[Callable[[], object]] | None] = ContextVar("chores", default=None)


def cache_folder() -> Path | None:
    """Where compiled programs are kept: SCAL_CACHE or the user's cache; None if "off" or read-only."""
    choice = os.environ.get("SCAL_CACHE", "")
    if choice.lower() == "off":
        return None
    folder = Path(choice) if choice else user_cache_path("scal", appauthor=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def memoised(build: Callable[..., T]) -> Callable[..., T]:
    """Keep what `build` compiles, by its arguments, in the process's one memo of programs."""
    return partial(_program, build)


@lru_cache(MOST_PROGRAMS)
def _program(build: Callable[..., Any], *arguments: Hashable) -> Any:
    return build(*arguments)


@contextmanager
def while_compiling(chore: Callable[[], object]) -> Iterator[None]:
    """Do a chore during the first `compile_small` of the block, if there is one, which leaves Python idle."""
    token = _chores.set([chore])
    try:
        yield
    finally:
        _chores.reset(token)


def compile_small(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """Compile a program of many small arrays."""
    if not (chores := _chores.get()):
        return lowered.compile(known_options(SMALL_ARRAY_OPTIONS))
    with ThreadPoolExecutor(1) as thread:
        compiled = thread.submit(lowered.compile, known_options(SMALL_ARRAY_OPTIONS))
        chores.pop()()
        return compiled.result()


def known_options(options: dict[str, Any]) -> dict[str, Any]:
    """Those that this version of XLA has."""
    return {name: value for name, value in options.items() if _is_known(name, value)}


@cache
def _is_known(name: str, value: Any) -> bool:
    try:
        with jax.default_device(jax.devices("cpu")[0]):
            jax.jit(lambda: 0).lower().compile({name: value})
    except jax.errors.JaxRuntimeError as error:
        return name not in str(error)
    return True


def _configure() -> None:
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_backend_extra_options={WHOLE_LOOPS},{IDLE_PASSES}".strip()
    jax.config.update("jax_enable_x64", True)
    # Handing a call to another thread and waiting for it takes as long as a small model's gradient.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    folder = cache_folder()
    if folder is not None and jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(folder / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


_configure()
