"""Carries places between two robots' scan matchers: descriptors first, local maps when asked for.

It reads neither, and stores nothing. It may import what is below it in `protocol.team`.
"""
