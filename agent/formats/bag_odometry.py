"""A bag's odometry: from a topic of odometry or poses, or between two tf frames."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from agent.formats.bag import Bag, header_stamp
from protocol.graph import pose
from protocol.graph.arrays import Floats
from protocol.graph.errors import BadInput
from protocol.team.inputs import Odometry, check_pose

_ODOMETRY = "nav_msgs/Odometry"
_POSES = (
    "geometry_msgs/PoseStamped",
    "geometry_msgs/PoseWithCovarianceStamped",
    "geometry_msgs/TransformStamped",
)
TF_TYPES = ("tf2_msgs/TFMessage", "tf/tfMessage")


@dataclass(frozen=True)
class _Joint:
    """How a tf frame hangs on its parent."""

    parent: str
    topic: str

    @property
    def moves(self) -> bool:
        return not _is_static(self.topic)


def _is_static(topic: str) -> bool:
    return topic.endswith("static")


def odometry_sources(bag: Bag) -> list[str]:
    """Topics, then moving tf frames as PARENT:CHILD."""
    frames = [f"{joint.parent}:{child}" for child, joint in _tree(bag).items() if joint.moves]
    return [*bag.topics(_ODOMETRY), *bag.topics(*_POSES), *sorted(frames)]


def pick_odometry(bag: Bag, asked: str | None) -> str:
    """The source asked for; else the only odometry topic, or else the only source of any kind."""
    if asked is None:
        choices = bag.topics(_ODOMETRY) or odometry_sources(bag)
        if len(choices) == 1:
            return choices[0]
        problem = "has several sources of odometry"
    elif ":" in asked:
        return asked
    elif (topic := bag.find(asked)) in bag.topics(_ODOMETRY, *_POSES):
        return str(topic)
    else:
        problem = f"has no topic {asked} of odometry or poses"
    raise _choose(bag, problem)


def _choose(bag: Bag, problem: str) -> BadInput:
    if sources := odometry_sources(bag):
        return BadInput(f"{bag.path}: {problem}; give --topic one of: {', '.join(sources)}")
    return BadInput(f"{bag.path}: has no odometry, poses or tf among: {', '.join(bag.types)}")


def read_odometry(bag: Bag, source: str) -> Iterator[Odometry | str]:
    """Each pose, or why it is refused."""
    poses = _from_tf(bag, source) if ":" in source else _from_topic(bag, source)
    for number, (stamp, vector) in enumerate(poses, 1):
        try:
            yield Odometry(stamp, vector)
        except ValueError as error:
            yield f"{source}, message {number}: {error}"


def _from_topic(bag: Bag, topic: str) -> Iterator[tuple[float, tuple[float, ...]]]:
    for _, recorded, message in bag.messages([topic]):
        inner = message
        while hasattr(inner, "pose"):
            inner = inner.pose
        yield header_stamp(message.header, recorded), pose_vector(inner)


def pose_vector(message: Any) -> tuple[float, ...]:
    if hasattr(message, "transform"):
        shift, turn = message.transform.translation, message.transform.rotation
    else:
        shift, turn = message.position, message.orientation
    return shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w


def transforms(bag: Bag, topics: list[str]) -> Iterator[tuple[str, _Joint, float, Any]]:
    """Child frame, joint, stamp and message. ROS 1 frames may start with a slash."""
    for topic, recorded, message in bag.messages(topics):
        for item in message.transforms:
            joint = _Joint(item.header.frame_id.lstrip("/"), topic)
            yield item.child_frame_id.lstrip("/"), joint, header_stamp(item.header, recorded), item


def _tree(bag: Bag) -> dict[str, _Joint]:
    return {child: joint for child, joint, _, _ in transforms(bag, bag.topics(*TF_TYPES))}


def _refuse_namesakes(bag: Bag, frames: list[str]) -> None:
    """Robots in namespaces of their own each have an odom and a base_link."""
    topics = [topic for topic in bag.topics(*TF_TYPES) if not _is_static(topic)]
    if len(topics) == 1:
        return
    homes: dict[str, str] = {}
    for child, joint, _, _ in transforms(bag, topics):
        if child in frames and homes.setdefault(child, joint.topic) != joint.topic:
            raise BadInput(
                f"{bag.path}: both {homes[child]} and {joint.topic} move the frame {child}; "
                "give an odometry topic with --topic, or keep only one of the two in the bag"
            )


def _from_tf(bag: Bag, source: str) -> Iterator[tuple[float, tuple[float, ...]]]:
    """The product down the tree, each time its lowest moving joint is heard."""
    top, _, bottom = (name.lstrip("/") for name in source.partition(":"))
    tree = _tree(bag)
    chain: list[str] = []
    while bottom != top and bottom in tree and bottom not in chain:
        chain.insert(0, bottom)
        bottom = tree[bottom].parent
    moving = [child for child in chain if tree[child].moves]
    if bottom != top or not moving:
        raise _choose(bag, f"has no moving tf from {source.replace(':', ' down to ')}")
    _refuse_namesakes(bag, moving)
    latest: dict[str, Floats] = {}
    # Static joints hold from the start, however late they were recorded.
    for static in (True, False):
        topics = [topic for topic in bag.topics(*TF_TYPES) if _is_static(topic) == static]
        for child, joint, stamp, item in transforms(bag, topics):
            if child not in chain or joint.parent != tree[child].parent:
                continue
            try:
                check_pose(pose_vector(item))
            except ValueError:
                yield stamp, pose_vector(item)  # To be refused with its cause.
                continue
            latest[child] = pose.from_xyz_xyzw(pose_vector(item))
            if child == moving[-1] and len(latest) == len(chain):
                top_T_bottom = reduce(np.matmul, (latest[frame] for frame in chain))
                yield stamp, tuple(pose.to_xyz_xyzw(top_T_bottom).tolist())
