"""Discovery by mDNS, links by nng, and identity."""
