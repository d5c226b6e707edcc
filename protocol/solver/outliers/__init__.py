"""Verdicts on measurements that may be false, reached with no server."""
