"""A folder of results, as a source for the page."""

from pathlib import Path

import msgspec
from rich.filesize import decimal

from agent.results.saved import SavedReport, SavedResults, read_results
from agent.results.team_figures import describe_age, describe_purposes, describe_steps
from agent.view.drawing import Drawing, DrawnObject, Edge, draw_graph
from agent.view.saved_maps import read_dense_maps
from agent.view.state import History, RobotState, State, colours


class SavedSource:
    def __init__(self, folder: Path) -> None:
        saved = read_results(folder)
        drawings = _drawings(saved)
        self._drawings = {robot: msgspec.json.encode(each) for robot, each in drawings.items()}
        robots = [
            RobotState(robot, each.frame, len(each.points) // 3, "", links=[], drawing=1)
            for robot, each in drawings.items()
        ]
        self._maps = read_dense_maps(folder, {each.name: each.frame for each in robots})
        details = _details(saved.report) + [("note", note) for note in self._maps.notes]
        self._state = State(
            *(folder.resolve().name, False, robots, colours(drawings), _facts(saved), details),
            grids=dict.fromkeys(self._maps.grids, 1),
            clouds=list(self._maps.clouds),
        )

    def state(self) -> State:
        return self._state

    def history(self) -> History:
        return []

    def drawing(self, robot: str) -> bytes | None:
        return self._drawings.get(robot)

    def scans(self, robot: str, edition: int, held: int) -> bytes | None:
        return None

    def cloud(self, frame: str) -> bytes | None:
        return self._maps.clouds.get(frame)

    def grid(self, frame: str) -> bytes | None:
        return self._maps.grids.get(frame)


def _drawings(saved: SavedResults) -> dict[str, Drawing]:
    graph, report = saved.graph, saved.report
    owners = (graph.robots[owner] for owner in graph.owner.tolist())
    variables = list(zip(owners, graph.ids.tolist(), strict=True))
    edges: dict[str, list[Edge]] = {robot: [] for robot in graph.robots}
    ends = graph.by_row.source.tolist(), graph.by_row.target.tolist(), saved.rejected.tolist()
    for source, target, rejected in zip(*ends, strict=True):
        edge = variables[source], variables[target], "rejected" if rejected else "accepted"
        for robot in {edge[0][0], edge[1][0]}:
            edges[robot].append(edge)
    frames = {robot: frame for frame, robots in report.frames.items() for robot in robots}
    drawings = {}
    for index, robot in enumerate(graph.robots):
        own = graph.owner == index
        positions = dict(
            zip(graph.ids[own].tolist(), saved.poses[own, :3, 3].tolist(), strict=True)
        )
        frame = frames.get(robot, report.frame or graph.robots[0])
        drawings[robot] = draw_graph(robot, frame, graph.planar, positions, edges[robot])
    drawings[graph.robots[0]].objects = [
        DrawnObject(item.label, item.pose[:3]) for item in report.objects
    ]
    return drawings


def _facts(saved: SavedResults) -> list[tuple[str, str]]:
    report = saved.report
    facts = [("keyframes", f"{len(saved.poses):,}"), ("rejected", f"{len(report.rejected):,}")]
    if report.method is not None:
        facts.insert(0, ("method", report.method))
    if report.cost is not None:
        facts.append(("cost", f"{report.cost:,.6g}"))
    if report.converged is not None:
        facts.append(("converged", "yes" if report.converged else "no"))
    if report.rounds is not None:
        facts.append(("rounds", f"{report.rounds:,}"))
    if report.bytes_sent is not None:
        facts.append(("sent", decimal(report.bytes_sent)))
    return facts


def _details(report: SavedReport) -> list[tuple[str, str]]:
    ages = (f"{robot}: {describe_age(age)}" for robot, age in report.summary_ages.items())
    return [
        ("sent for", describe_purposes(report.bytes_by_purpose)),
        ("summaries", "; ".join(ages)),
        ("slipped", describe_steps(report.slipped)),
        *(("note", note) for note in report.notes),
    ]
