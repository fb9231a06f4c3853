"""How JAX is set up. Importing this module switches on float64 and the cache of compiled programs."""

import os
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, TypeVar

import jax
from platformdirs import user_cache_path

# XLA runs a loop under this size as one native function, and a larger one operation by operation, which
# for arrays of a few dozen numbers costs more than the arithmetic.
WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000"
# Library kernels, threads and tree reductions pay only for large arrays. The older emitters compile sooner.
SMALL_ARRAY_OPTIONS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
# A long session that tries many models or rules lets go of the programs that it used longest ago.
MOST_PROGRAMS = 256

T = TypeVar("T")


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


def compile_small(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """Compile a program of many small arrays, with those of the options that this version of XLA has."""
    options = dict(SMALL_ARRAY_OPTIONS)
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            unknown = [name for name in options if name in str(error)]
            if not unknown:
                raise
            del options[unknown[0]]


def _configure() -> None:
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {WHOLE_LOOPS}".strip()
    jax.config.update("jax_enable_x64", True)
    folder = cache_folder()
    if folder is not None and jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(folder / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


_configure()
