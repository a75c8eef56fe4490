"""The geometry of a flow diagram."""

import textwrap
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from stochvax.model.errors import ModelError, listed
from stochvax.model.model import Model
from stochvax.model.parts import Pulse
from stochvax.model.space import TO
from stochvax.model.table import Floats

MOST_BOXES = 24
OUTSIDE = -1

# Lengths are in inches, at the size that the diagram asks for.
_LETTER, _LINE, _BOX_HEIGHT, _ROW, _STUB = 0.062, 0.14, 0.42, 1.25, 0.75
_BENDS = (0, 0.16, -0.16, 0.3, -0.3, 0.45, -0.45, 0.65, -0.65)
_ENTRIES, _EXITS = (180, 90, 135, 270, 225, 45), (270, 90, 0, 315, 45, 225)
_ROOMS = ((1, 1), (1.2, 1.3), (1.4, 1.6), (1.6, 2))
_ALONG = np.linspace(0, 1, 61)[:, None]


@dataclass
class Arrow:
    """The flows, or the pulses, from one box to another. Its curve has three control points."""

    source: int
    target: int
    is_pulse: bool
    text: str
    curve: Floats = field(default_factory=lambda: np.zeros((3, 2)))
    label_at: Floats = field(default_factory=lambda: np.zeros(2))


class Sketch:
    """Where the boxes, arrows and labels of a diagram go."""

    def __init__(self, model: Model, axis: str) -> None:
        model.space.check_axis(axis)
        self.names = [str(name) for name in model.space.labels[axis]]
        if len(self.names) > MOST_BOXES:
            raise ModelError(
                f"a diagram of {len(self.names)} boxes cannot be read, and the limit is "
                f"{MOST_BOXES}. Use model.transitions()."
            )
        self.arrows, self.notes = _arrows(model, axis)
        self.half = np.array([max(0.3, 0.12 + 0.05 * max(map(len, self.names))), _BOX_HEIGHT / 2])
        widest = max((2 * _half_size(arrow.text)[0] for arrow in self.arrows), default=0)
        spacing = (2 * self.half[0] + max(0.8, widest + 0.35), _ROW)
        grid = _grid(len(self.names), self.arrows)
        for room in _ROOMS:
            if not self._arrange(grid * spacing * room):
                break
        boxes = [(centre, self.half) for centre in self.centres]
        corners = [at + sign * half for at, half in boxes + self._labels for sign in (-1, 1)]
        points = np.vstack([corners, *self._lines])
        self.low, self.high = points.min(axis=0) - 0.1, points.max(axis=0) + 0.1
        columns = max(int((self.high[0] - self.low[0]) / _LETTER), 40)
        self.footnote = "\n".join(textwrap.fill(note, columns) for note in self.notes)
        if self.notes:
            half = _half_size(self.footnote)
            self.low[1] -= 2 * half[1] + 0.1
            self.high[0] = max(self.high[0], self.low[0] + 2 * half[0] + 0.2)

    @property
    def size(self) -> tuple[float, float]:
        width, height = self.high - self.low + 0.1
        return width, height

    def _arrange(self, centres: Floats) -> float:
        """Lay everything out around boxes at these places, and return how much the labels hide."""
        self.centres = centres
        self._lines: list[Floats] = []
        self._labels: list[tuple[Floats, Floats]] = []
        self.arrows.sort(key=self._length)
        for arrow in self.arrows:
            self._route(arrow)
        return sum(self._place_label(index) for index in range(len(self.arrows)))

    def _length(self, arrow: Arrow) -> float:
        if OUTSIDE in (arrow.source, arrow.target):
            return np.inf
        return float(np.linalg.norm(self.centres[arrow.source] - self.centres[arrow.target]))

    def _route(self, arrow: Arrow) -> None:
        """Take the straightest curve that keeps off the boxes and the arrows drawn so far."""

        def cost(choice: tuple[int, Floats]) -> float:
            points = _points(choice[1])
            blocked = sum(_inside(points, at, self.half + 0.1).sum() for at in others)
            shared = sum(_near(points, line).sum() for line in self._lines)
            return 5 * blocked + shared + 1.5 * choice[0]

        others = np.delete(self.centres, [i for i in (arrow.source, arrow.target) if i >= 0], 0)
        arrow.curve = min(enumerate(map(self._trimmed, self._curves(arrow))), key=cost)[1]
        self._lines.append(_points(arrow.curve))

    def _curves(self, arrow: Arrow) -> Iterable[Floats]:
        if OUTSIDE in (arrow.source, arrow.target):
            box = self.centres[max(arrow.source, arrow.target)]
            is_entry = arrow.source == OUTSIDE
            for angle in np.radians(_ENTRIES if is_entry else _EXITS):
                far = box + (self.half + _STUB - 0.25) * (np.cos(angle), np.sin(angle))
                yield np.array([far, (box + far) / 2, box])[:: 1 if is_entry else -1]
            return
        begin, end = self.centres[arrow.source], self.centres[arrow.target]
        across = np.array([begin[1] - end[1], end[0] - begin[0]])
        is_shared = sum({a.source, a.target} == {arrow.source, arrow.target} for a in self.arrows)
        for bend in _BENDS[is_shared > 1 :]:
            yield np.array([begin, (begin + end) / 2 + bend * across, end])

    def _trimmed(self, curve: Floats) -> Floats:
        """The part of a curve that lies outside the boxes at its ends."""
        ends = [at for at in curve[[0, 2]] if (self.centres == at).all(axis=1).any()]
        hidden = np.any([_inside(_points(curve), at, self.half + 0.03) for at in ends], axis=0)
        first, last = _ALONG[~hidden][[0, -1], 0]
        return np.array(
            [_blossom(curve, *t) for t in ((first, first), (first, last), (last, last))]
        )

    def _place_label(self, index: int) -> float:
        """On its arrow, so that there is no doubt whose it is, unless that is short and level."""
        arrow, points = self.arrows[index], self._lines[index]
        half, (across, up) = _half_size(arrow.text), points[-1] - points[0]
        choices = [points[step] for step in (30, 25, 35, 20, 40, 15, 45)]
        if OUTSIDE in (arrow.source, arrow.target):
            tip, root = points[[0, -1]] if arrow.source == OUTSIDE else points[[-1, 0]]
            choices = [_beside(tip, tip - root, half)]
        elif abs(up) < 0.1 and abs(across) < 2 * half[0] + 1:
            side = -1 if points[30, 1] < points[0, 1] - 0.01 else 1
            choices.insert(0, _beside(points[30], np.array([0, side]), half))

        def cost(at: Floats) -> float:
            taken = self._labels + [(centre, self.half) for centre in self.centres]
            covered = sum(_inside(at[None], other, half + size).sum() for other, size in taken)
            others = [*self._lines[:index], points[[0, -5]], *self._lines[index + 1 :]]
            excess = max(_inside(points, at, half).sum() - 0.45 * len(points), 0)
            return (
                20 * covered + excess + sum(_inside(line, at, half + 0.02).sum() for line in others)
            )

        arrow.label_at = min(choices, key=cost)
        hidden = cost(arrow.label_at)
        self._labels.append((arrow.label_at, half))
        return hidden


def _arrows(model: Model, axis: str) -> tuple[list[Arrow], list[str]]:
    """The arrows, and notes on what would only clutter them."""
    boxes = len(model.space.labels[axis])
    ways: dict[tuple[int, int, bool], list[str]] = defaultdict(list)
    within, everywhere = [], []
    for name, block in model.expansion.layout.blocks.items():
        rows, move = block.expanded, block.move
        outside = np.full(len(rows), OUTSIDE)
        sources = outside if rows.is_entry else rows.positions[axis]
        targets = outside if rows.is_exit else rows.positions[TO + axis]
        ends = [(sources, outside), (outside, targets)] if move.replaces else [(sources, targets)]
        pairs = {pair for a, b in ends for pair in zip(a.tolist(), b.tolist(), strict=True)}
        pairs = {(source, target) for source, target in pairs if source != target}
        exits = {pair for pair in pairs if pair[1] == OUTSIDE}
        if not pairs:
            within.append(name)
        elif len(exits) == boxes > 1:
            everywhere.append(name)
            pairs -= exits
        for source, target in sorted(pairs):
            text = "replacement" if move.replaces and source == OUTSIDE else name
            ways[source, target, isinstance(move, Pulse)].append(text)
    arrows = [Arrow(*way, _wrapped(names)) for way, names in ways.items()]
    notes = {"Out of every box": everywhere, "Within a box": within}
    return arrows, [
        f"{title}: {listed(names)}.".replace('"', "") for title, names in notes.items() if names
    ]


def _wrapped(names: list[str]) -> str:
    return "\n".join(textwrap.fill(name, 22) for name in dict.fromkeys(names))


def _grid(boxes: int, arrows: list[Arrow]) -> Floats:
    """A column and a row for each box, so that people move from left to right where they can."""
    graph = nx.DiGraph()
    graph.add_nodes_from(range(boxes))
    for arrow in sorted(arrows, key=lambda arrow: not arrow.is_pulse):
        if OUTSIDE not in (arrow.source, arrow.target):
            # A pulse is a short cut, and should not decide the order.
            graph.add_edge(arrow.source, arrow.target, weight=boxes if arrow.is_pulse else 1)
    distances = nx.single_source_dijkstra_path_length(graph, 0)
    order = sorted(graph, key=lambda box: (distances.get(box, np.inf), box))
    earlier = {box: [x for x in order[:i] if graph.has_edge(x, box)] for i, box in enumerate(order)}
    columns, rows = np.zeros(boxes), np.zeros(boxes)
    for box in order:
        columns[box] = max((columns[other] + 1 for other in earlier[box]), default=0)
    for column in np.unique(columns):
        members = np.flatnonzero(columns == column).tolist()
        members.sort(key=lambda box: -np.mean(rows[earlier[box]]) if earlier[box] else 0)
        rows[members] = (len(members) - 1) / 2 - np.arange(len(members))
    return np.column_stack([columns, rows])


def _blossom(curve: Floats, s: float | Floats, t: float | Floats) -> Floats:
    return (1 - s) * (1 - t) * curve[0] + (s + t - 2 * s * t) * curve[1] + s * t * curve[2]


def _points(curve: Floats) -> Floats:
    return _blossom(curve, _ALONG, _ALONG)


def _half_size(text: str) -> Floats:
    lines = text.split("\n")
    return np.array([_LETTER * max(map(len, lines)), _LINE * len(lines)]) / 2


def _inside(points: Floats, centre: Floats, half: Floats) -> np.ndarray:
    return np.all(abs(points - centre) < half, axis=1)


def _near(points: Floats, line: Floats) -> np.ndarray:
    return np.linalg.norm(points[:, None] - line, axis=2).min(axis=1) < 0.06


def _beside(point: Floats, direction: Floats, half: Floats) -> Floats:
    """The centre of a label that just clears a point in some direction."""
    unit = direction / np.linalg.norm(direction)
    return point + unit * (abs(unit) @ half + 0.04)
