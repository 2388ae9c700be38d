"""Which detectors are heralds, and what their chances mean. Every decoder takes this answer."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from gpudecode import _native
from gpudecode.common.options import DecoderOptions, warn

if TYPE_CHECKING:
    from gpudecode.model.model import Model

# A leaked qubit is a fair coin, so a conditional model has this chance all over.
COIN = 0.5


@dataclass(frozen=True)
class Heralds:
    mask: NDArray[np.bool_]  # By detector.
    are_conditional: bool = False
    are_doubtful: bool = False  # They are read as joint, and might be conditional.

    def __bool__(self) -> bool:
        return bool(self.mask.any())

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
    has_coin = is_lopsided & np.isclose(likeliest, COIN)
    if 4 * has_coin.sum() >= (with_others > 0).sum() > 0 and likeliest.max() < COIN + 1e-9:
        return Heralds(mask, are_conditional=True)
    return Heralds(mask, are_doubtful=bool((has_coin | (is_lopsided & (with_others > 1))).any()))


def warn_if_heralds_are_misread(
    model: Model, used: Heralds | None, options: DecoderOptions
) -> None:
    if used is not None and used.are_doubtful:
        warn(
            "Some heralds' errors are so likely that their chances may be conditional on the "
            'herald, as in Deltakit-Stim. They are read as Stim does. Pass herald_chances="'
            'conditional", or "joint" if that is right.'
        )
    elif used is None and model.has_conditional_chances(options):
        warn(
            "The model's chances are conditional on its heralds, as in Deltakit-Stim, and this "
            "decoder takes them to hold in every shot. Pass use_heralds=True, or if they are as "
            'in Stim, herald_chances="joint".'
        )


def hearing_heralds(model: Model, options: DecoderOptions) -> DecoderOptions:
    """Switching uses heralds unasked: blind to them, the gaps would call doubtful shots sure."""
    is_unasked = options.use_heralds is False and model.heralds(options)
    return replace(options, use_heralds=True) if is_unasked else options


def refuse_sampling_if_conditional(model: Model, options: DecoderOptions) -> None:
    if model.has_conditional_chances(options):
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
