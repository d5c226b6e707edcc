"""The sections of scripts/bench and the studies of scripts/paper."""
