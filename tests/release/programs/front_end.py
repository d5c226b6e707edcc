"""A front end that makes every call of `agent.client`, and prints what it gets. Argument: a socket.

It has to run in every release, so it uses only what the first one has.
"""

import json
import sys
import time

import msgspec
import numpy as np

from agent import client as covey

FRAMES = 3


def wait_for(condition):
    while not condition():
        time.sleep(0.05)


def look(robot, stamp):
    """At a red wall, with no model to seek: the frame goes to the dense map alone."""
    depth, colour = np.full((48, 64), 2.0), np.full((48, 64, 3), (200, 30, 10), np.uint8)
    robot.offer(covey.Images.from_arrays(stamp, depth, colour, (60, 60, 32, 24)))

    def done():
        perception = robot.status().perception
        assert perception.state != "failed" and not perception.refused, perception
        return perception.frames > stamp and not perception.waiting

    wait_for(done)


with covey.Client(sys.argv[1]) as robot:
    got = {"first pose": robot.pose()}
    can = covey.Symmetry(axis=(0, 0, 1))
    inputs = [
        *(covey.Odometry(stamp=x, pose=np.array([x, 0, 0])) for x in range(FRAMES)),
        *(covey.Sighting("can", (4 - x, 1, 0), stamp=x, symmetry=can) for x in range(FRAMES)),
        covey.Keyframe(id=3, stamp=3, pose=(3, 0, 0)),
        covey.Measurement(source=0, target=3, pose=(3.01, 0, 0), kappa=9, tau=9, trusted=True),
        covey.Measurement(source=0, target=2, pose=(2, 0, 0), tau=-1),
        covey.Range(robot="r1", metres=3),
        covey.Signal(robot="r1", dbm=-60),
    ]
    got["refused"] = [refusal.index for refusal in robot.feed(inputs)]
    robot.release()
    for stamp in range(FRAMES):
        look(robot, stamp)
    wait_for(lambda: robot.status().settled)
    got |= {"pose": robot.pose(), "subscribed": next(robot.subscribe())}
    got |= {"status": robot.status(), "estimate": robot.estimate()}

try:
    covey.Client(sys.argv[1] + ".missing").status()
except covey.Unreachable:
    print(json.dumps(msgspec.to_builtins(got)))
