"""Statuses of robots on `condensed`, made by hand."""

from msgspec.structs import replace

from protocol.team.status import RendezvousStatus, SolveStatus, Status, SummaryStatus, Totals

MEMBERS = ("r0", "r1")
FIRST = Status(
    *("r0", "r0", 10, 0, 12, 0, 0, 0, ()),
    rendezvous=RendezvousStatus("r0/3", MEMBERS, "condensed", "summaries", 3, None),
    last_solve=SolveStatus("r0/3", MEMBERS, "condensed", "converged", 3, 0, 1.5, 0.25),
    settled=True,
    waiting_for=(),
    totals=Totals(
        epochs=7,
        rounds=3,
        bytes_sent=4000,
        summaries=3,
        bytes_by_purpose={"link": 1000, "summaries": 3000, "epochs": 0},
    ),
    dropped={},
    method="condensed",
    summaries=(SummaryStatus("r0", 3, 1.0), SummaryStatus("r1", 1, 300.0)),
    slipped=((4, 5),),
)
SECOND = replace(
    FIRST,
    robot="r1",
    totals=Totals(bytes_sent=1500, summaries=2, bytes_by_purpose={"link": 1000, "relayed": 500}),
    summaries=(SummaryStatus("r0", 3, None), SummaryStatus("r1", 2, 4.0)),
    slipped=(),
)


def fallen_back(status):
    return replace(status, method="accelerated", method_reason="r2 runs Covey 0.1.0")
