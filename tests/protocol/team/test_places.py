"""The stream `places`: it resumes, keeps to the byte budget, and refuses what is not due."""

from collections import Counter

import pytest

from agent.swarm.mission import Radio
from protocol.team.gossip.summary_messages import SUMMARIES
from protocol.team.limits import MAX_PLACES
from protocol.team.places import exchange
from protocol.team.places.messages import (
    MAX_MAP_BYTES,
    MAX_WANTED,
    PLACES,
    Began,
    Described,
    Greeting,
    Mapped,
    Position,
    Probe,
    Probed,
    Wanted,
)
from tests.protocol.team import worlds
from tests.protocol.team.condensed.teams import PLAIN, frames
from tests.protocol.team.made_up_places import DESCRIBER, SEARCHER, Pair, with_budget

pytestmark = pytest.mark.no_cover

NOWHERE = [0, 0, 0, 0]
PROBE = Probe(1, 0, 0, (), ())


def has_all_once(pair):
    return sorted(pair.searcher.heard) == sorted(pair.describer.own)


def halfway(loss=0.0):
    """A transfer of 400 descriptors on a slow radio, of which some have come."""
    pair = Pair(400, radio=Radio(loss, bandwidth=10_000))
    worlds.move(pair, SEARCHER, DESCRIBER, worlds.NEAR)
    while len(pair.searcher.heard) < 50 and pair.now < 60:
        pair.wait(0.25)
    assert 50 <= len(pair.searcher.heard) < 400
    return pair


@pytest.mark.parametrize("loss", [0.0, 0.2])
def test_a_transfer_that_breaks_off_resumes_without_loss_or_repeats(loss):
    pair = halfway(loss)
    pair.part()
    before = list(pair.searcher.heard)
    pair.describer.make(30)
    pair.meet()
    assert has_all_once(pair) and pair.searcher.heard[: len(before)] == before
    assert not any(each.message.anew for each in pair.sent(Described))


@pytest.mark.parametrize("name", [SEARCHER, DESCRIBER])
@pytest.mark.parametrize("what", ["matcher", "robot"])
def test_a_transfer_resumes_after_a_restart(name, what):
    pair = halfway()
    host, pair.searcher.stalled = pair.hosts[name], True
    while not pair.searcher.places.news:
        pair.wait(0.25)
    if what == "robot":
        pair.crash(name)
        pair.boot(name)
    else:
        host.matching.start(host.robot)
    pair.searcher.stalled = False
    pair.wait(10)
    pair.meet()
    assert has_all_once(pair) and not any(each.message.anew for each in pair.sent(Described))


@pytest.mark.parametrize(("kept", "new"), [(0, 0), (0, 20), (12, 0), (12, 8), (12, 30)])
def test_a_sender_whose_store_was_rolled_back_or_lost_starts_anew(kept, new):
    pair = Pair(20)
    pair.meet()
    pair.part()
    del pair.describer.own[kept:]
    pair.describer.start(pair.hosts[DESCRIBER].robot)
    pair.describer.make(new)
    pair.meet()
    assert has_all_once(pair) and len(pair.describer.own) == kept + new


def test_new_descriptors_wait_for_company_and_go_in_order_of_tag():
    pair = Pair()
    pair.meet()
    for _ in range(9):
        pair.describer.make(1)
        pair.poll(DESCRIBER)
        pair.wait(1)
    assert pair.searcher.heard == sorted(pair.describer.own[:8]) != pair.describer.own[:8]
    pair.wait(10)
    assert has_all_once(pair)


@pytest.mark.parametrize("frugal", [SEARCHER, DESCRIBER])
def test_places_and_summaries_share_the_budget_of_each_meeting_and_both_get_through(frugal):
    budget = 4000
    pair = Pair(30, shared=60, others={frugal: with_budget(budget)})
    pair.searcher.to_ask = [1, 2, 3]
    waits = f"another meeting with {DESCRIBER}: places have used their part of the byte budget"
    assert waits in pair.meet().statuses[SEARCHER].waiting_for
    for _ in range(20):
        pair.part()
        ending = pair.meet()
        if not any(each.waiting_for for each in ending.statuses.values()):
            break
    assert has_all_once(pair) and pair.searcher.maps == [1, 2, 3]
    assert set(frames(ending).values()) == {"r0"}
    places, both = Counter(), Counter()
    for counts, kinds in (places, PLACES.messages), (both, PLACES.messages + SUMMARIES.messages):
        for each in pair.sent(kinds):
            counts[each.sender, each.session] += each.size + 1
    assert max(places.values()) <= budget / 2 and 0.8 * budget < max(both.values()) <= budget


def test_a_link_that_has_spent_its_share_begins_a_new_meeting(monkeypatch):
    monkeypatch.setattr(exchange, "LONGEST_MEETING", 10.0)
    pair = Pair(12, others={SEARCHER: with_budget(4000)})
    pair.meet()
    assert not has_all_once(pair)
    pair.wait(15)
    assert has_all_once(pair)


BAD = {
    "a second greeting": (SEARCHER, [Greeting(Position(), None)], "malformed"),
    "descriptors from the searcher": (SEARCHER, [[1, False, NOWHERE, []]], "malformed"),
    "an answer from the searcher": (SEARCHER, [Mapped(1, b"")], "malformed"),
    "a request from the describer": (DESCRIBER, [Wanted(1)], "malformed"),
    "a probe from the describer": (DESCRIBER, [PROBE], "malformed"),
    "news that is never sent": (DESCRIBER, [Began()], "malformed"),
    "a missing field": (SEARCHER, [[2]], "malformed"),
    "a long tag": (SEARCHER, [Wanted(2**48)], "malformed"),
    "a long descriptor": (DESCRIBER, [[1, False, NOWHERE, [[1, bytes(257)]]]], "malformed"),
    "many descriptors": (DESCRIBER, [[1, False, NOWHERE, [[1, b""]] * 65]], "malformed"),
    "a far position": (DESCRIBER, [[1, False, [0, MAX_PLACES + 1, 0, 0], []]], "malformed"),
    "a long local map": (DESCRIBER, [Mapped(1, bytes(MAX_MAP_BYTES + 1))], "malformed"),
    "many blinded cells": (SEARCHER, [[5, 1, 0, 0, [bytes(32)] * 65, []]], "malformed"),
    "many common cells": (SEARCHER, [[5, 1, 0, 0, [], [[0, 0]] * 65]], "malformed"),
    "many located": (DESCRIBER, [[6, 1, [], [], [[1, 0, 0, 0, 0]] * 257]], "malformed"),
    "many requests": (SEARCHER, [*map(Wanted, range(MAX_WANTED + 1))], "oversized"),
    "many places": (DESCRIBER, [[1, False, NOWHERE, [[1, b""]] * 64]] * 1563, "oversized"),
}


@pytest.mark.parametrize("case", BAD)
def test_a_bad_message_is_refused_and_the_next_meeting_works(case):
    (sender, messages, cause), pair = BAD[case], Pair(3)
    pair.meet()
    pair.searcher.stalled = pair.describer.stalled = True
    assert pair.forge(sender, *messages) == {cause}
    pair.searcher.start(pair.hosts[SEARCHER].robot)
    pair.searcher.stalled = pair.describer.stalled = False
    pair.describer.make(8)
    pair.meet()
    assert has_all_once(pair)


def test_what_waits_for_a_matcher_is_bounded():
    pair = Pair()
    pair.meet()
    pair.searcher.stalled, empty = True, [[1, False, NOWHERE, []]]
    assert not pair.forge(DESCRIBER, *empty * 4096)
    assert pair.forge(DESCRIBER, *empty) == {"oversized"}


def test_answers_to_no_question_and_repeated_questions_never_reach_a_matcher():
    pair = Pair()
    pair.meet()
    pair.searcher.stalled = pair.describer.stalled = True
    assert not pair.forge(DESCRIBER, Mapped(1, b"map"), Probed(1))
    assert not pair.forge(SEARCHER, *[Wanted(1), PROBE] * 1000)
    assert not pair.searcher.places.news
    assert pair.describer.places.news == [(SEARCHER, Wanted(1)), (SEARCHER, PROBE)]


def test_a_matcher_cannot_send_a_local_map_unasked():
    pair = Pair()
    pair.meet()
    pair.describer.places.send(SEARCHER, Mapped(1, b"map"))
    pair.wait(2)
    assert not pair.sent(Mapped)


def test_a_question_from_a_job_of_the_last_meeting_is_not_sent():
    pair = Pair()
    pair.meet()
    pair.searcher.stalled = True
    pair.part()
    worlds.move(pair, SEARCHER, DESCRIBER, worlds.NEAR)
    pair.wait(3)
    assert (DESCRIBER, Began()) in pair.searcher.places.news
    pair.searcher.places.send(DESCRIBER, PROBE)
    pair.wait(2)
    assert not pair.sent(Probe)


@pytest.mark.parametrize("in_a_job", [False, True])
def test_an_answer_from_the_last_meeting_does_not_pass_for_a_new_one(in_a_job):
    pair = Pair()
    pair.meet()
    pair.describer.stalled, places = True, pair.describer.places
    pair.searcher.places.send(DESCRIBER, PROBE)
    pair.wait(2)
    if in_a_job:
        places.news.clear()
    pair.part()
    worlds.move(pair, SEARCHER, DESCRIBER, worlds.NEAR)
    pair.wait(3)
    pair.searcher.places.send(DESCRIBER, second := Probe(2, 0, 0, (), ()))
    pair.wait(2)
    if in_a_job:
        places.send(SEARCHER, Probed(1))
    assert places.news == [(SEARCHER, second)]
    places.news.clear()
    places.send(SEARCHER, Probed(2))
    pair.wait(2)
    assert [each.message for each in pair.sent(Probed)] == [Probed(2)]


@pytest.mark.parametrize("old", [SEARCHER, DESCRIBER])
def test_a_neighbour_without_the_stream_is_unaffected(old):
    pair = Pair(20, others={old: PLAIN})
    ending = pair.meet()
    assert not pair.sent(PLACES.messages) and not ending.statuses[old].waiting_for
    assert not any(each.dropped for each in ending.statuses.values())
    neither = Pair(others={SEARCHER: PLAIN, DESCRIBER: PLAIN}).meet()
    assert ending.estimates == neither.estimates and set(frames(ending).values()) == {"r0"}
