"""A model as a graph, and the tables that the back ends decode it with."""
