"""The CPU and the GPU, behind one protocol. Each runs the plan that an engine hands it."""
