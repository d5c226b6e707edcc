"""The options that pick a bag's topics."""

from typing import Annotated

from typer import Option

Topic = Annotated[
    str | None, Option(help="A bag's odometry or pose topic, or tf frames as odom:base_link.")
]
ScanTopic = Annotated[str | None, Option(help="A bag's LaserScan or PointCloud2 topic.")]
