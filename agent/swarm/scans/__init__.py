"""Missions of robots that have only scans and odometry: from logs, or ray-cast in a site."""
