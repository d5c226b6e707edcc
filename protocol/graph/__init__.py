"""Poses, keys, measurements and the cost."""
