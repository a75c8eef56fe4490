"""Shortcuts to where the ODE settles, once a solution is near: at rest, or in a cycle."""

from functools import lru_cache

import numpy as np

from stochvax.engines.ode import Ode
from stochvax.model.table import Floats

_MOST_COMPARTMENTS = 600
_MOST_ITERATIONS = 25


def nearby_rest(ode: Ode, counts: Floats) -> Floats | None:
    """The stable state of rest that `counts` are close to, or None if that is not sure."""
    table, population = ode.table, counts.sum()
    if table.size > _MOST_COMPARTMENTS:
        return None
    rows = table.rows[: table.flows][ode.slopes(counts, table.start, table.start)[1] != 0]
    if not len(rows):
        return counts
    basis = _directions(table.size, rows["source"].tobytes(), rows["target"].tobytes())
    rest = counts
    for _ in range(_MOST_ITERATIONS if basis.size else 0):
        slopes = ode.slopes(rest, table.start, table.start)[0]
        jacobian = basis.T @ ode.derivatives(rest, table.start, table.start)[0] @ basis
        try:
            step = basis @ np.linalg.solve(jacobian, basis.T @ slopes)
        except np.linalg.LinAlgError:
            return None
        # Staying above zero keeps the shares of small groups defined.
        rest = np.maximum(rest - step, 0.0)
        if not np.all(
            abs(rest - counts) <= np.minimum(counts + 1e-6 * population, 0.1 * population)
        ):
            return None
        if np.all(abs(step) <= 1e-9 * rest + 1e-13 * population):
            slopes = ode.slopes(rest, table.start, table.start)[0]
            growth = np.linalg.eigvals(jacobian).real
            is_still = abs(slopes).max() <= 1e-10 * population * -growth.min()
            return rest if is_still and growth.max() < 1e-6 * growth.min() else None
    return None


def towards_limit(states: Floats) -> Floats:
    """Where the states at the ends of successive cycles are going, or the last if that is unclear.

    Their differences are fitted as a linear map on the few directions that they span. If that
    shrinks every one, the rest of its geometric series is added at once.
    """
    last = states[-1]
    sizes = last + 1e-6 * (last.sum() or 1.0)
    steps = (np.diff(states[len(states) // 4 :], axis=0) / sizes).T
    directions, strengths, mixes = np.linalg.svd(steps[:, :-1], full_matrices=False)
    is_seen = strengths > max(1e-6 * strengths[0], 1e-10)
    if not is_seen.any():
        return last
    directions = directions[:, is_seen]
    shrink = directions.T @ steps[:, 1:] @ mixes[is_seen].T / strengths[is_seen]
    if abs(np.linalg.eigvals(shrink)).max() >= 0.9999:
        return last
    ahead = np.linalg.solve(np.eye(len(shrink)) - shrink, shrink @ directions.T @ steps[:, -1])
    change = sizes * (directions @ ahead)
    # No count may halve or double, so that infection is neither wiped out nor thrown off course.
    is_moved = last > 0
    farthest = np.max(abs(change[is_moved]) / last[is_moved])
    return last + is_moved * change * min(1, 0.5 / farthest) if farthest else last


@lru_cache(maxsize=16)
def _directions(size: int, sources: bytes, targets: bytes) -> Floats:
    """A basis of the changes that some rows can make. Along it, whatever they conserve is kept."""
    source, target = (np.frombuffer(ends, np.uint32) for ends in (sources, targets))
    changes = np.zeros((len(source), size + 2))
    changes[np.arange(len(source)), source] -= 1
    changes[np.arange(len(source)), target] += 1
    changes = changes[:, :size]
    sizes, directions = np.linalg.eigh(changes.T @ changes)
    return directions[:, sizes > 1e-9]
