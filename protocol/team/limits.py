"""The most that one robot takes on, so that neither a front end nor a neighbour can exhaust it."""

MAX_ROBOTS = 1024
"""Known to one robot, or in one rendezvous."""
MAX_SHARED = 1_000_000
"""Measurements that one robot may make to another."""
MAX_WAITING = 100_000
"""Measurements, or sightings, that may wait for a keyframe."""
MAX_ITEMS = 4_000_000
"""Of all the publications that one robot holds."""
MAX_PLACES = 100_000
"""That one robot describes to another."""
MAX_WAYPOINTS = 10_000
MAX_REPAIR_BYTES = 16 * 2**20
"""Of all repairs, encoded: two million measurements set aside, or 500,000 retracted singly."""
FAILURE_REST_SECONDS = 10.0
"""After a solve that failed. An error is apt to come again, and must not take all the processor."""
