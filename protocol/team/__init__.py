"""Messages, links, rendezvous and shared objects: one robot's state machine."""
