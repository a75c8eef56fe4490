"""Stopping the kernels of a pool's threads, which never hear Ctrl-C themselves."""

import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import numpy as np

from stochvax.engines.engine import Flag


class Halted(BaseException):
    """The work was given up. Like `KeyboardInterrupt`, it is no fault of a run's."""


class Brake:
    """Shared by the threads of one pool."""

    def __init__(self) -> None:
        self.is_pulled = False
        self._flags: dict[int, Flag] = {}

    def pull(self) -> None:
        self.is_pulled = True
        for flag in list(self._flags.values()):
            flag[0] = 1

    def call(self, function: Callable[[Any], Any], task: Any) -> Any:
        """Do a task with this brake as the `current_brake`."""
        token = current_brake.set(self)
        try:
            return function(task)
        finally:
            current_brake.reset(token)

    def run(self, job: Callable[[Flag], None]) -> None:
        """Run a kernel's job on this very thread, which saves starting one."""
        flag = self._flags[threading.get_ident()] = np.zeros(1, np.uint8)
        if not self.is_pulled:
            job(flag)
        if self.is_pulled:
            raise Halted


current_brake: ContextVar[Brake | None] = ContextVar("current_brake", default=None)
