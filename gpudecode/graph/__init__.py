"""From a model to an immutable decoding graph."""
