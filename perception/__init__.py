"""From an RGB-D frame to sightings of known objects."""
