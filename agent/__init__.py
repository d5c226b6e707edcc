"""Everything that touches the world: daemon, config, store, control socket, client."""
