"""Workloads, peers and timing. Run a benchmark with `python -m bench.<name>`."""
