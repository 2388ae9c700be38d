"""A trivial engine, added as docs/architecture.md says."""

from functools import cached_property

import numpy as np
import pytest
from scipy.sparse import csr_matrix

from gpudecode.engines import building
from gpudecode.engines.protocol import Engine
from gpudecode.shots.arrays import no_correction


class Elimination(Engine):
    """Explains each shot by the likeliest columns that are independent."""

    shots_seen = 0

    def correct(self, shots, packed, priors=None):
        self.refuse_priors(priors)
        count = self.model.num_detectors
        events = np.unpackbits(shots, 1, count, "little") if packed else shots
        Elimination.shots_seen += len(events)
        rows = np.hstack([events, np.zeros((len(events), len(self.columns.weights)))]).astype(bool)
        self._reduce(rows, self._basis)
        if len(unexplained := np.flatnonzero(rows[:, :count].any(axis=1))):
            raise no_correction(int(unexplained[0]))
        return csr_matrix(rows[:, count:], dtype=np.uint8)

    @cached_property
    def _basis(self):
        checks, basis = self.columns.check_matrix().T.toarray(), {}
        rows = np.hstack([checks, np.eye(len(checks))]).astype(bool)
        for at in np.argsort(self.columns.weights, kind="stable"):
            self._reduce(rows[at : at + 1], basis)
            if (pivot := rows[at].argmax()) < self.model.num_detectors:
                basis[pivot] = rows[at]
        return basis

    @staticmethod
    def _reduce(rows, basis):
        for pivot, row in basis.items():
            rows[rows[:, pivot]] ^= row


@pytest.fixture
def elimination(monkeypatch):
    monkeypatch.setitem(building.METHODS, "elimination", Elimination)
    monkeypatch.setattr(Elimination, "shots_seen", 0)
    return Elimination
