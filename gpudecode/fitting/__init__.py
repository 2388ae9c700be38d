"""Learns a model's chances from detection events."""
