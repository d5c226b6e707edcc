"""Objects in the graph: association of sightings, and matching between robots."""
