"""Heralds on a model with hyperedges. They are no checks: each sets its own errors' chances."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudecode.model.heralds import Heralds
from gpudecode.model.lists import grouped
from gpudecode.model.rates import rates_of, rates_of_chances
from gpudecode.model.stim_model import StimModel
from gpudecode.model.weights import chances_of, weights_db

_ASSUMED_FIRING = 0.01  # A conditional model does not say how often its heralds fire.


class Erasures(StimModel):
    """The model as it looks to someone who cannot see the heralds, and what those would tell."""

    def __init__(self, model: StimModel, heralds: Heralds) -> None:
        from scipy.sparse import diags

        vars(self).update(vars(model))
        self.mask = heralds.mask
        symptoms, weight_db = model.errors()
        is_herald = np.append(self.mask, np.zeros(self.num_observables, bool))
        self._symptoms = (symptoms @ diags(np.uint8(~is_herald), dtype=np.uint8)).tocsr()
        self._symptoms.eliminate_zeros()
        self._symptoms.sort_indices()
        error, herald = symptoms.multiply(is_herald).nonzero()
        chance = chances_of(weight_db[error])
        self._weight_db, given = weight_db.copy(), chance
        if heralds.are_conditional:
            self._weight_db[error] = weights_db(_ASSUMED_FIRING * chance)
        else:
            # A herald's errors exclude each other, so each competes with the one that does nothing.
            does_nothing = np.diff(self._symptoms.indptr)[error] == 0
            nothing = np.bincount(herald, chance * does_nothing, self.num_detectors)[herald]
            given = chance / (chance + nothing + 1e-300)
        faults = self.faults()
        fault = faults.of_error[error]
        error, herald, given, fault = (one[fault >= 0] for one in (error, herald, given, fault))
        once = np.unique(error, return_index=True)[1]
        rates = rates_of(np.abs(self._weight_db[error[once]]))
        self.heralded_rates = np.bincount(fault[once], rates, len(faults)).astype(np.float64)
        self.rates_if_fired = grouped(herald, self.num_detectors, fault).matrix(len(faults))
        self.rates_if_fired.data = rates_of_chances(given)[np.argsort(herald, kind="stable")]

    def errors(self, stride: int = 1) -> tuple[Any, NDArray[np.float64]]:
        return self._symptoms, self._weight_db
