"""Benchmarks of mapping with laser and lidar scans."""
