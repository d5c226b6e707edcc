"""`covey feed`."""

from pathlib import Path
from typing import Annotated

import typer

from agent.cli.daemon_options import ConfigOption, SocketOption
from agent.cli.topic_options import ScanTopic, Topic
from protocol.graph.errors import BadInput


def command(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="[INPUT]",
            help="JSON Lines, a graph, a TUM or KITTI trajectory, scans or a bag. - is a pipe.",
            readable=False,
        ),
    ] = Path("-"),
    config: ConfigOption = None,
    socket: SocketOption = None,
    robots: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="Cut a graph or scans into r0, r1, ... and feed this one's."
        ),
    ] = None,
    topic: Topic = None,
    depth_topic: Annotated[
        str | None, typer.Option(help="A bag's depth topic, for perception.")
    ] = None,
    scan_topic: ScanTopic = None,
) -> None:
    """Give input to a running daemon. Bad lines are named and the rest kept; then it exits 2.

    Example: covey feed odometry.jsonl --config r0.toml
    """
    from agent.cli.feeder import Feeder
    from agent.client import Client
    from agent.config.daemon import find_socket
    from agent.formats import bag, json_lines
    from agent.text import reading

    piped = source == Path("-")
    if not piped:
        try:
            source.stat()
        except OSError as error:
            raise reading.unreadable(source, error) from None
    is_bag = not piped and bag.is_bag(source)
    is_lines = piped or (not is_bag and json_lines.is_json_lines(source))
    if (topic or depth_topic or scan_topic) and not is_bag:
        raise BadInput(f"{source}: is no ROS bag, so it has no topics")
    if robots is not None and ((is_bag and not scan_topic) or is_lines):
        raise BadInput(f"{source}: is no graph file, so --robots cannot cut it")
    with Client(find_socket(config, socket)) as client:
        feeder = Feeder(client, "standard input" if piped else str(source))
        if is_lines:
            feeder.feed_lines(None if piped else source)
        elif scan_topic or feeder.takes_scans(source, is_bag):
            feeder.feed_scans(source, robots, topic, scan_topic)
            if is_bag and (depth_topic or feeder.takes_images):
                feeder.feed_bag(source, topic, depth_topic, images_only=True)
        elif is_bag:
            feeder.feed_bag(source, topic, depth_topic)
        else:
            feeder.feed_file(source, robots)
        print(feeder.summary())
    if feeder.refused:
        raise typer.Exit(BadInput.exit_code)
