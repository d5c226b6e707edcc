"""Every benchmark's name, data and options. Listing them imports none of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

from benchmarks.harness.table import Row


@dataclass(frozen=True)
class Benchmark:
    name: str
    """`GROUP.SECTION`, or one word. The last word names the function that gives the rows."""
    module: str
    summary: str
    reads: tuple[str, ...] = ()
    """Folders of the public data. With any, the function takes `data`."""
    options: Mapping[str, object] = field(default_factory=dict)
    """The function's other parameters, with their defaults."""

    def is_called(self, name: str) -> bool:
        return name in (self.name, self.name.partition(".")[0])

    def load(self) -> Callable[..., Iterator[Row]]:
        return getattr(import_module(f"benchmarks.{self.module}"), self.name.rpartition(".")[2])


_GRAPHS, _STANDARD, _COSMO, _YCBV = ("graphs",), ("graphs", "grids"), ("cosmo",), ("ycbv",)
_LASER = ("laser",)
_FRAMES = {"other_frames": False}
_PLOTS = {"out": Path("out/paper")}
_CASES = {"only": None}
_METHOD = _CASES | {"method": "condensed"}
_SPEED = {"speed": 30.0}
_MEETINGS = _CASES | {"laps": 2}

# fmt: off
CATALOGUE = (
    Benchmark("accelerated", "accelerated", "the accelerated method on the standard graphs",
              _STANDARD),
    Benchmark("dgs", "dgs", "the paper's method on the standard graphs", _STANDARD),
    Benchmark("gtsam", "gtsam", "centralised GTSAM on the standard graphs", _STANDARD),
    Benchmark("cuts", "cuts", "the standard graphs, cut into 2, 13 and 20 robots", _GRAPHS),
    Benchmark("warm", "warm", "the rounds that 1% more keyframes cost", _STANDARD),
    Benchmark("wire", "wire", "what the encoding adds to the numbers sent", _STANDARD),
    Benchmark("scaling", "scaling", "time and memory at 10,000 and 100,000 keyframes"),
    Benchmark("patience", "patience", "what the two patience rules save and cost", _GRAPHS),
    Benchmark("noisy", "noisy", "what the check for noisy closures saves and lets in"),
    Benchmark("privacy", "privacy", "how well a neighbour can guess private keyframes"),
    Benchmark("read", "read", "`covey info` on a million edges in each format"),
    Benchmark("limits", "limits", "a daemon on loopback, driven past each limit on links"),
    Benchmark("radio", "radio", "daemons in network namespaces, cut off and lossy; needs root",
              options={"trials": 5, "apart": 20.0}),
    Benchmark("view", "view", "the live view of 50,000 keyframes; needs Chromium",
              options={"screenshot": None}),

    Benchmark("condensed.graphs", "condensed.graphs", "the default method on the standard graphs",
              _STANDARD, _CASES),
    Benchmark("condensed.demo", "condensed.demo", "the bytes of `covey demo`", options=_CASES),
    Benchmark("condensed.replay", "condensed.replay", "real logs live, beside a centralised solver",
              _COSMO, _CASES | _SPEED | {"out": Path("out/condensed")}),
    Benchmark("condensed.daemons", "condensed.meetings", "daemons meet briefly on a poor radio",
              options=_MEETINGS | {"seeds": 1}),
    Benchmark("condensed.meetings", "condensed.meetings", "the same meetings, simulated",
              options=_MEETINGS | {"seeds": 20}),
    Benchmark("condensed.team", "condensed.growth", "each robot's bytes and CPU against team size",
              options={"sizes": "4,9,25,49,100,200"}),
    Benchmark("condensed.length", "condensed.growth", "the same against the length of a mission",
              options={"sizes": "1000,3000,10000,30000,100000"}),

    Benchmark("outliers.logs", "outliers.robust", "real lidar logs with labelled outliers", _COSMO,
              _METHOD),
    Benchmark("outliers.replay", "outliers.robust", "the same logs, replayed live", _COSMO,
              _METHOD | _SPEED),
    Benchmark("outliers.tunnels", "outliers.robust", "eight robots in the MIT tunnels",
              ("tunnels",), {"method": "condensed"}),
    Benchmark("outliers.slipped", "outliers.robust", "a lidar graph whose odometry slipped",
              ("cases",), {"method": "condensed"}),
    Benchmark("outliers.clean", "outliers.robust", "graphs with nothing to reject", _GRAPHS,
              _METHOD),
    Benchmark("outliers.false", "outliers.robust", "graphs with half their closures false",
              _GRAPHS, _METHOD),
    Benchmark("outliers.breakdown", "outliers.robust", "70% to 90% false, until the map breaks",
              _GRAPHS, _METHOD),
    Benchmark("outliers.gnc", "outliers.gnc", "GTSAM's centralised GNC on the same inputs",
              ("cosmo", "tunnels", "graphs")),

    Benchmark("swarm.large", "swarm", "49 real daemons on one grid", ("grids",)),
    Benchmark("swarm.same", "swarm", "whether `covey swarm` and `covey solve` agree", _STANDARD),
    Benchmark("swarm.graphs", "swarm", "`covey solve` on every graph, by accelerated and dgs",
              _GRAPHS),
    Benchmark("swarm.logs", "swarm", "real daemons replay the logs without outliers", _COSMO),
    Benchmark("swarm.robust", "swarm", "real daemons replay the logs with outliers", _COSMO),

    Benchmark("daemon.load", "daemon.load", "200 odometry inputs a second while it solves",
              options={"keyframes": 10_000}),
    Benchmark("daemon.kills", "daemon.kills", "kill -9 at random moments while it is fed",
              options={"count": 50}),

    Benchmark("month.patrol", "month", "a team patrols for 30 days, with and without a limit",
              options=_CASES | {"keyframes": 400}),
    Benchmark("month.daemon", "month", "a real daemon's memory and store under a limit",
              options={"keyframes": 100_000}),

    Benchmark("scans.logs", "scans.logs", "real laser logs, each cut into three robots", _LASER,
              _CASES | {"robots": 3, "out": Path("out/scans")}),
    Benchmark("scans.daemons", "scans.logs", "the same with real daemons", _LASER,
              {"only": "fr079", "robots": 3, "out": Path("out/scans")}),
    Benchmark("scans.buildings", "scans.logs", "robots from different buildings in one team",
              _LASER),
    Benchmark("scans.pairs", "scans.spatial", "real 3D scans, registered with no guess",
              ("lidar-pairs",)),
    Benchmark("scans.site", "scans.spatial", "four robots in a ray-cast site",
              options={"seeds": 3}),
    Benchmark("scans.rate", "scans.speed", "a real daemon on one core, fed at 10 Hz",
              options={"seconds": 90.0}),
    Benchmark("scans.search", "scans.speed", "the time to search against the size of the map",
              _LASER),

    Benchmark("objects.logs", "objects.logs", "real detections, many of them wrong",
              ("object-logs",)),
    Benchmark("objects.teams", "objects.teams", "chairs and house, with unknown starts",
              options={"seeds": 20}),
    Benchmark("objects.known", "objects.teams", "chairs and house, with known starts",
              options={"seeds": 20}),
    Benchmark("objects.demo", "objects.demo", "`covey demo --objects`: accuracy, delay, memory"),
    Benchmark("objects.tables", "objects.tables", "the paper's two tables on object-based SLAM",
              options={"seeds": 10}),
    Benchmark("objects.clouds", "objects.clouds", "objects against point clouds, kept and sent"),

    Benchmark("perception.truth", "perception", "YCB-Video with true boxes", _YCBV, _FRAMES),
    Benchmark("perception.baseline", "perception", "Open3D's FPFH, RANSAC and GICP on the same",
              _YCBV, _FRAMES),
    Benchmark("perception.depth", "perception", "YCB-Video with no boxes", _YCBV, _FRAMES),
    Benchmark("perception.cabinet", "perception", "frames that hold none of the objects",
              ("ycbv", "tum-cabinet")),

    Benchmark("paper.gamma", "paper.studies", "JOR and SOR against gamma", options=_PLOTS),
    Benchmark("paper.start", "paper.studies", "the flagged start against zero", options=_PLOTS),
    Benchmark("paper.team", "paper.studies", "DGS against team size and noise", options=_PLOTS),
    Benchmark("paper.separators", "paper.studies", "bytes sent against separators",
              options=_PLOTS),
)
# fmt: on
