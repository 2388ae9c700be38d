"""Quantum codes and their noisy memories, for tests and benchmarks."""
