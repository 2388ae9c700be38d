"""Stored pickles name `Counts` by this module."""

from gpudecode.collecting.counts import Counts

__all__ = ["Counts"]
