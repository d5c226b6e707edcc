import numpy as np


def strength_of(slipped):
    return np.where(slipped, 1e-4, 1.0)


def outvote(graph, testable, accepted, poses, scale):
    return accepted, accepted & False, poses
