"""From laser and lidar scans to odometry, places and loop closures. `mapper` composes the parts.

Points are (n, 2) for a 2D scanner and (n, 3) for a 3D one, and poses are 4 x 4 for both. Of Covey
it may import only `protocol.graph`, and it needs nothing beyond NumPy and SciPy.
"""
