"""Scans inside the daemon. `matcher` runs in a worker process, `relay` ties it to the robot, and
`task` keeps it running. The simulator uses the first two alone.
"""
