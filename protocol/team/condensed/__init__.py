"""The condensed method in a robot: when to solve, with what it holds, and what to publish then.

It may import `snapshot`, `gossip` and all below them.
"""
