"""Who holds which measurements and which version of each summary, and the sending of what a neighbour lacks.

It may import `link`, `memory` and all below them.
"""
