"""Benchmarks that check results against exact or published ones, and time nothing."""
