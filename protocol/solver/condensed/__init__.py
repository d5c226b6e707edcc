"""Condensed Gauss-Seidel: making a robot's summary, and solving with the summaries of others.

It sends nothing. It may import `local` and `outliers`.
"""
