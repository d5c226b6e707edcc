"""Scenarios in which robots know each other only through the objects that they see."""
