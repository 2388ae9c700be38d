"""Collecting statistics at scale, and what is made from them."""
