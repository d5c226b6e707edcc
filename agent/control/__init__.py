"""The control socket: JSON Lines between a daemon and the programs on its robot."""
