import pytest

from agent.daemon.perception.scans.backlog import MAX_SCANS, PATIENCE, Backlog
from agent.formats.scan import Scan
from protocol.team.inputs import Odometry


def scan(stamp, **fields):
    return Scan(stamp, (), **fields)


def fed(*stamps):
    backlog = Backlog()
    for stamp in stamps:
        backlog.odometry(Odometry(stamp, (stamp, 0.0, 0.0)), 0.0)
    return backlog


def test_a_scan_waits_for_the_odometry_after_it():
    backlog = fed(1.0)
    backlog.offer(scan(1.25), 0.0)
    assert backlog.take(0.1) == []
    backlog.odometry(Odometry(2.0, (2.0, 0.0, 0.0)), 0.1)
    assert backlog.take(0.1)[0].odometry[0] == pytest.approx(1.25)


def test_a_scan_on_another_clock_goes_alone_and_says_so():
    backlog = fed(1.0, 2.0)
    backlog.offer(scan(900.0), 0.0)
    assert backlog.take(PATIENCE)[0].odometry is None
    assert "one clock" in backlog.uncovered


def test_a_new_session_of_the_odometry_reaches_the_next_scan_alone():
    backlog = fed(1.0, 2.0)
    backlog.offer(scan(1.5), 0.0)
    backlog.odometry(Odometry(3.0, (0.0, 0.0, 0.0), new_session=True), 0.0)
    backlog.odometry(Odometry(4.0, (1.0, 0.0, 0.0)), 0.0)
    for stamp in 3.25, 3.5:
        backlog.offer(scan(stamp), 0.0)
    taken = [(each.new_session, each.odometry[0]) for each in backlog.take(0.0)]
    assert taken == [(False, 1.5), (True, 0.25), (False, 0.5)]


def test_the_oldest_are_skipped_but_not_their_word_of_a_new_session():
    backlog = Backlog()
    for index in range(MAX_SCANS + 3):
        backlog.offer(scan(float(index), new_session=index == 1), 0.0)
    first = backlog.take(0.0)[0]
    assert (backlog.skipped, first.stamp, first.new_session) == (3, 3.0, True)
