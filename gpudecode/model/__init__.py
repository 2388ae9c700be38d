"""From a circuit, a model or a matrix to one Model, and from that to tables. It decodes nothing."""
