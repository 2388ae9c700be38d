"""Decoding a stream of rounds in overlapping windows."""
