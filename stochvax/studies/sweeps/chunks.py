"""The work of a sweep, cut into chunks of about half a second. The cuts never change a result."""

import dataclasses
import time
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from stochvax.model.errors import ModelError, at
from stochvax.model.table import Floats
from stochvax.running.executors import next_size
from stochvax.running.options import Options
from stochvax.running.subject import Subject, run_subject
from stochvax.studies.sweeps.changes import varied
from stochvax.studies.sweeps.measures import Reader, Shape, read

_LONGEST_SECONDS = 1.0


class Piece(NamedTuple):
    """Some replicates of one scenario in one set."""

    scenario: int
    row: int
    replicates: range
    seed: int | None
    changes: Mapping[str, Any]

    def split(self, size: int) -> tuple["Piece", "Piece"]:
        first, rest = self.replicates[:size], self.replicates[size:]
        return self._replace(replicates=first), self._replace(replicates=rest)


class Finished(NamedTuple):
    """The values of a piece by name, or the reason why it has none."""

    scenario: int
    row: int
    replicates: range
    values: Mapping[str, Floats]
    reason: str = ""


class Chunk(NamedTuple):
    """What a worker gives back. `left` is what it had no time for."""

    finished: list[Finished]
    left: list[Piece]
    seconds: float

    @property
    def runs(self) -> int:
        return sum(len(each.replicates) for each in self.finished)


@dataclass(frozen=True)
class Job:
    """All that a worker needs besides its pieces."""

    subject: Subject
    times: Floats
    options: Options
    readers: Mapping[str, Reader]
    shapes: Mapping[str, Shape]

    def __call__(self, pieces: list[Piece]) -> Chunk:
        began, finished, waiting = time.perf_counter(), [], deque(pieces)
        size = 1
        while waiting and (start := time.perf_counter()) < began + _LONGEST_SECONDS:
            piece, rest = waiting.popleft().split(size)
            finished += self.finish(piece)
            # One set can cost a million times what the last did, so each starts with one replicate.
            size = 1
            if rest.replicates:
                waiting.appendleft(rest)
                seconds = (time.perf_counter() - start) / len(piece.replicates)
                size = max(int(_LONGEST_SECONDS / 2 / max(seconds, 1e-9)), 1)
        return Chunk(finished, list(waiting), time.perf_counter() - began)

    def finish(self, piece: Piece) -> list[Finished]:
        """A piece that fails is halved, until it is known which replicates do."""
        options = dataclasses.replace(self.options, seed=piece.seed, threads=1)
        is_built = False
        try:
            subject = varied(self.subject, piece.changes)
            is_built = True
            runs = run_subject(subject, self.times, options, piece.replicates)
            return [Finished(*piece[:3], {name: self._read(name, runs) for name in self.readers})]
        except (MemoryError, OSError, ImportError):
            raise  # The machine is at fault, and not the set, which must be tried again.
        except Exception as error:
            if not is_built or len(piece.replicates) == 1 or not self._can_build(subject):
                return [Finished(*piece[:3], {}, reason_of(error))]
        halves = piece.split(len(piece.replicates) // 2)
        return [each for half in halves for each in self.finish(half)]

    def _can_build(self, subject: Any) -> bool:
        try:
            getattr(subject, "build", lambda: None)()
        except Exception:
            return False
        return True

    def _read(self, name: str, runs: Any) -> Floats:
        with at(f'keep "{name}"'):
            values, shape = read(self.readers[name], runs)
            if list(shape.items()) != list(self.shapes[name].items()):
                raise ModelError("its labels differ from those of the other runs.")
        return values


def reason_of(error: Exception) -> str:
    return str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"


class Cutter:
    """Cuts what is still to run into chunks, sized by how long the last one took.

    Args:
        most: The most runs in a chunk, which bounds the memory of a worker.
    """

    def __init__(self, pieces: Iterator[Piece], most: int) -> None:
        self.pieces, self.most = pieces, most
        self.returned: deque[Piece] = deque()
        self.size = 1

    def next_chunk(self) -> list[Piece] | None:
        chunk, room = [], self.size
        while room:
            whole = self.returned.popleft() if self.returned else next(self.pieces, None)
            if whole is None:
                break
            piece, rest = whole.split(room)
            if rest.replicates:
                self.returned.appendleft(rest)
            chunk.append(piece)
            room -= len(piece.replicates)
        return chunk or None

    def learn(self, chunk: Chunk) -> None:
        self.returned.extendleft(reversed(chunk.left))
        self.size = min(next_size(chunk.runs, chunk.seconds), self.most)
