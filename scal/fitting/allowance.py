"""How long a search may go on. Once that is spent it takes no further step, and is judged where it stands."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from time import monotonic


@dataclass
class Allowance:
    deadline: float
    steps: float

    @property
    def out_of_time(self) -> bool:
        return monotonic() > self.deadline


_current: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


@contextmanager
def allowing(seconds: float = math.inf, steps: float = math.inf) -> Iterator[Allowance]:
    """A limit on steps, unlike one on time, gives the same result on every machine."""
    token = _current.set(allowance := Allowance(monotonic() + seconds, steps))
    try:
        yield allowance
    finally:
        _current.reset(token)


def is_spent() -> bool:
    return (allowance := _current.get()) is not None and (allowance.steps <= 0 or allowance.out_of_time)


def may_step() -> bool:
    """Count a step, if there is one left."""
    if is_spent():
        return False
    if allowance := _current.get():
        allowance.steps -= 1
    return True
