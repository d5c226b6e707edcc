"""Generated furniture: each piece is a few boxes, with its origin on the floor and x in front."""

from dataclasses import dataclass

from protocol.graph.symmetry import Symmetry

Corner = tuple[float, float, float]
Box = tuple[Corner, Corner]

_HALF_TURN = Symmetry(turns=((0.0, 0.0, 1.0, 0.0),))


@dataclass(frozen=True)
class Piece:
    boxes: tuple[Box, ...]
    symmetry: Symmetry | None = None


def _slab(depth: float, width: float, low: float, high: float, x: float = 0, y: float = 0) -> Box:
    return (x - depth / 2, y - width / 2, low), (x + depth / 2, y + width / 2, high)


def _legs(depth: float, width: float, height: float, side: float) -> tuple[Box, ...]:
    x, y = (depth - side) / 2, (width - side) / 2
    return tuple(_slab(side, side, 0, height, i * x, j * y) for i in (-1, 1) for j in (-1, 1))


def _upholstered(width: float) -> Piece:
    arms = (_slab(0.65, 0.16, 0.42, 0.62, 0.1, side * (width / 2 - 0.08)) for side in (-1, 1))
    return Piece((_slab(0.85, width, 0, 0.42), _slab(0.2, width, 0.42, 0.9, -0.325), *arms))


FURNITURE = {
    "chair": Piece(
        (
            *_legs(0.5, 0.5, 0.42, 0.07),
            _slab(0.5, 0.5, 0.42, 0.5),
            _slab(0.08, 0.5, 0.5, 1.0, -0.21),
        )
    ),
    "armchair": _upholstered(0.9),
    "sofa": _upholstered(1.8),
    "table": Piece((*_legs(0.8, 1.3, 0.66, 0.1), _slab(0.8, 1.3, 0.66, 0.76)), _HALF_TURN),
    "desk": Piece(
        (
            _slab(0.6, 1.2, 0.68, 0.75),
            _slab(0.6, 0.42, 0, 0.68, y=0.39),
            _slab(0.6, 0.06, 0, 0.68, y=-0.57),
        )
    ),
    "television": Piece((_slab(0.45, 1.2, 0, 0.45), _slab(0.08, 0.9, 0.45, 1.1, -0.08))),
    "dresser": Piece((_slab(0.55, 0.8, 0, 0.8), _slab(0.25, 0.8, 0.8, 1.45, -0.15))),
    "steps": Piece(
        tuple(_slab(0.75 - 0.25 * i, 0.55, 0.22 * i, 0.22 * (i + 1), -0.125 * i) for i in range(3))
    ),
}
