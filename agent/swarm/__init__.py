"""Scenarios, the in-process simulator and the launcher of real daemons."""
