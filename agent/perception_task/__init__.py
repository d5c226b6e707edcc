"""Perception inside the daemon: frames in, sightings out, through a worker process."""
