"""Union-Find, with a strong decoder for the doubtful shots."""
