"""A model as a hypergraph: its bases, and the tables that the back ends decode it with."""
