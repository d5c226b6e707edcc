"""Perception inside the daemon: frames in, sightings out, through a worker process. `scans` does
the same for a lidar, with a worker of its own, so that no scan waits for a frame.

Only the worker loads Open3D and onnxruntime. It may import what `daemon` may.
"""
