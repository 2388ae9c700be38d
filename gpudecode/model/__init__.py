"""From a circuit, a model or a matrix to its errors, its heralds and its graph."""
