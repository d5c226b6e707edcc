"""One robot's part of the map, as the page draws it."""

from collections.abc import Container, Iterable, Mapping, Sequence

from msgspec import Struct

from protocol.team.status import Estimate, Variable

Position = Sequence[float]
Edge = tuple[Variable, Variable, str]
"""Source, target and verdict."""


class DrawnClosure(Struct, array_like=True):
    """A measurement with another robot. Ids travel as text: JavaScript's numbers hold 53 bits."""

    row: int
    robot: str
    id: str
    verdict: str
    outgoing: bool


class DrawnObject(Struct):
    label: str
    position: Position
    also_seen_by: Sequence[str] = ()


class Drawing(Struct):
    frame: str
    planar: bool
    points: list[float]
    """x, y, z of each keyframe. A keyframe's place here is its row."""
    steps: list[int] = []
    closures: list[int] = []
    rejected: list[int] = []
    """Each of these three holds two rows for each measurement."""
    shared: list[DrawnClosure] = []
    separators: dict[str, int] = {}
    """The row of each of its own."""
    heard: dict[str, dict[str, Position]] = {}
    """Its neighbours', by robot and id."""
    objects: list[DrawnObject] = []
    scanned: dict[str, tuple[int, Sequence[float]]] = {}
    """By id, the row and the quaternion of each placed keyframe that has a scan."""


def draw_graph(
    robot: str, frame: str, planar: bool, keyframes: Mapping[int, Position], edges: Iterable[Edge]
) -> Drawing:
    """`keyframes` ascend by id. Edges that name none of them, or an object, are passed over."""
    rows = {keyframe: row for row, keyframe in enumerate(keyframes)}
    points = [round(value, 4) for position in keyframes.values() for value in position[:3]]
    drawing = Drawing(frame, planar, points)
    for source, target, verdict in edges:
        outgoing = source[0] == robot
        (_, own), (other_robot, other) = (source, target) if outgoing else (target, source)
        if own not in rows or other < 0:
            continue
        if other_robot != robot:
            drawing.shared.append(
                DrawnClosure(rows[own], other_robot, str(other), verdict, outgoing)
            )
            drawing.separators[str(own)] = rows[own]
        elif other in rows:
            kept = drawing.steps if abs(rows[own] - rows[other]) == 1 else drawing.closures
            (drawing.rejected if verdict == "rejected" else kept).extend((rows[own], rows[other]))
    return drawing


def draw_estimate(estimate: Estimate, scanned: Container[int] = ()) -> Drawing:
    drawing = draw_graph(
        estimate.robot,
        estimate.frame,
        estimate.planar,
        {keyframe.id: keyframe.pose for keyframe in estimate.keyframes},
        ((item.source, item.target, item.verdict) for item in estimate.measurements),
    )
    drawing.heard = {
        robot: {str(item.id): item.pose[:3] for item in items if item.id >= 0}
        for robot, items in estimate.separators.items()
    }
    drawing.objects = [
        DrawnObject(item.label, item.pose[:3], [robot for robot, _ in item.same_as])
        for item in estimate.objects
    ]
    drawing.scanned = {
        str(keyframe.id): (row, [round(value, 5) for value in keyframe.pose[3:]])
        for row, keyframe in enumerate(estimate.keyframes)
        if keyframe.id in scanned
    }
    return drawing
