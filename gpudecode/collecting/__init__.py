"""Sampling, decoding and counting, and the files that hold the counts."""
