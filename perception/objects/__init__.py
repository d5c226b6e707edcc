"""From an RGB-D frame to sightings of known objects.

Of Covey it may import only `protocol.graph`. Open3D and onnxruntime load through `libraries`.
"""
