"""Models with hyperedges: their faults, their bases, and the cascade's tables for them."""
