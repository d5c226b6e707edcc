import asyncio
import threading

import pytest

from agent.daemon.driver import Driver
from agent.store.database import Store
from protocol.team.inputs import Keyframe
from protocol.team.robot import Robot
from protocol.team.settings import Settings


class SlowStore(Store):
    """Commits only once it is let."""

    def __init__(self, path):
        super().__init__(path, "a")
        self.let, self.commits = threading.Event(), 0

    def commit(self, journal, slots, *more):
        self.let.wait(60)
        super().commit(journal, slots, *more)
        self.commits += 1


@pytest.fixture
def store(tmp_path):
    store = SlowStore(tmp_path / "a.db")
    yield store
    store.close()


def test_nothing_leaves_before_it_is_durable_and_waiting_inputs_share_a_commit(store):
    async def play():
        robot, sent, acknowledgements = Robot("a", Settings(), 0, held=True), [], []
        robot.discover("b")
        driver = Driver(robot, store, lambda *packet: sent.append(packet))
        for keyframe in range(20):
            robot.feed([Keyframe(keyframe)])
            acknowledgements.append(asyncio.create_task(driver.durable()))
            if keyframe == 0:
                running = asyncio.create_task(driver.run())
            await asyncio.sleep(0.005)
        # A repeat adds no record, but its first copy is not safe yet.
        robot.feed([Keyframe(0)])
        acknowledgements.append(asyncio.create_task(driver.durable()))
        await asyncio.sleep(0.05)
        assert not sent and not any(task.done() for task in acknowledgements)
        store.let.set()
        await asyncio.gather(*acknowledgements)
        running.cancel()
        assert sent and store.commits == 2

    asyncio.run(play())
    assert Robot("a", Settings(), 1, store.journal(), store.slots()).status(0).keyframes == 20
