"""Which detectors are heralds, and what their chances mean. Every decoder takes this answer."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.common.options import DecoderOptions, warn

# A leaked qubit is a fair coin, so a conditional model has this chance all over.
_COIN = 0.5


@dataclass(frozen=True)
class Heralds:
    mask: NDArray[np.bool_]  # By detector.
    are_conditional: bool = False
    are_doubtful: bool = False  # They are read as joint, and might be conditional.

    def __bool__(self) -> bool:
        return bool(self.mask.any())

    def warn_if_doubtful(self) -> None:
        if self.are_doubtful:
            warn(
                "Some heralds' errors are so likely that their chances may be conditional on the "
                'herald, as in Deltakit-Stim. They are read as Stim does. Pass herald_chances="'
                'conditional", or "joint" if that is right.'
            )

    def digest(self, model: _native.Model) -> str:
        """Names this reading in stored counts. Empty if it is that of Stim's parts alone."""
        if not self.are_conditional and np.array_equal(self.mask, model.detectors_apart()):
            return ""
        described = np.packbits(np.append(self.mask, self.are_conditional)).tobytes()
        return hashlib.sha256(described).hexdigest()[:8]


def find_heralds(model: _native.Model, options: DecoderOptions) -> Heralds:
    """Whether or not the options say to use them."""
    mask = model.find_heralds() if isinstance(options.use_heralds, bool) else _given(model, options)
    if not mask.any() or options.herald_chances != "auto":
        return Heralds(mask, bool(mask.any()) and options.herald_chances == "conditional")
    alone, with_others, likeliest = model.herald_chances(mask).reshape(-1, 3)[mask].T
    # Erasure leaves a qubit as it was no less often than it does any one thing to it.
    is_lopsided = 2 * alone < likeliest
    has_coin = is_lopsided & np.isclose(likeliest, _COIN)
    if 4 * has_coin.sum() >= (with_others > 0).sum() > 0 and likeliest.max() < _COIN + 1e-9:
        return Heralds(mask, are_conditional=True)
    return Heralds(mask, are_doubtful=bool((has_coin | (is_lopsided & (with_others > 1))).any()))


def has_conditional_chances(text: str, options: DecoderOptions) -> bool:
    """Costs next to nothing on a model with no such chance."""
    if options.herald_chances == "auto" and f"({_COIN})" not in text:
        return False
    return find_heralds(_native.Model(text), options).are_conditional


def refuse_sampling_if_conditional(text: str, options: DecoderOptions) -> None:
    if has_conditional_chances(text, options):
        raise ValueError(
            "The model's chances are conditional on its heralds, and it does not say how often "
            "those fire, so it cannot be sampled. Sample its circuit with the simulator that made "
            'it, and decode those shots. If they are as in Stim, pass herald_chances="joint".'
        )


def _given(model: _native.Model, options: DecoderOptions) -> NDArray[np.bool_]:
    indices = np.array(options.use_heralds, np.int64)
    mask = np.zeros(int(model.size()[0]), np.bool_)
    if indices.max(initial=-1) >= len(mask):
        raise ValueError(
            f"use_heralds names detector {indices.max()}, and the model has only {len(mask)}. "
            "Give the heralds' indices among the detectors."
        )
    mask[indices] = True
    return mask
