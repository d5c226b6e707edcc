"""Keeps a robot's graph within a limit: what leaves it, what takes its place, and what comes back.

It may import `snapshot` and all below it.
"""
