"""A batch Union-Find decoder for Stim models that also says how sure it is."""

from gpudecode.decoder import Decoder
from gpudecode.results import ShotStats, SoftResult

__all__ = ["Decoder", "ShotStats", "SoftResult"]
