"""Who holds which measurements and summaries, and the sending of what a neighbour lacks.

It may import `link`, `memory` and all below them.
"""
