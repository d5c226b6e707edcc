"""The default method: its bytes against the graph's own, and what brief meetings achieve."""
