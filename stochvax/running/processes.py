"""A pool of processes that needs no `if __name__ == "__main__"`, and never outlives its parent."""

import multiprocessing
import os
import signal
import sys
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import connection
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any

_starting = threading.Lock()


class _Process(SpawnProcess):
    def start(self) -> None:
        # A spawned process runs its parent's script again, unless there seems to be none. It has
        # no need of it, as the user's code travels with each task.
        with _starting:
            script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
            try:
                super().start()
            finally:
                sys.modules["__main__"] = script


class _Context(SpawnContext):
    def __init__(self) -> None:
        self.started: list[_Process] = []

    def Process(self, *arguments: Any, **options: Any) -> _Process:  # type: ignore[override]
        self.started.append(_Process(*arguments, **options))
        return self.started[-1]


class Processes(ProcessPoolExecutor):
    """Shutting it down stops the work that is under way."""

    def __init__(self, size: int) -> None:
        self.context = _Context()
        super().__init__(size, self.context, _serve_parent)

    @property
    def has_lost_a_worker(self) -> bool:
        """The pool itself never notices one that dies half way through sending its result."""
        return bool(connection.wait([process.sentinel for process in self.context.started], 0))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for process in self.context.started:
            if process.pid is not None:
                process.kill()
        # While this end is open, the pool would wait for ever for the rest of such a result.
        if (results := getattr(self, "_result_queue", None)) is not None:
            results._writer.close()
        super().shutdown(wait, cancel_futures=cancel_futures)


def _serve_parent() -> None:
    def end_with_parent() -> None:
        parent: Any = multiprocessing.parent_process()
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_parent, daemon=True).start()
