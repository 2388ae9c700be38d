"""Warns a user of plain Union-Find whose model loses single errors by being split into edges."""

from __future__ import annotations

import numpy as np

from gpudecode.backends.cpu import CpuBackend
from gpudecode.backends.protocol import Request
from gpudecode.common.options import warn
from gpudecode.engines.evidence import NEGLIGIBLE_SHARE, is_likeliest
from gpudecode.engines.trial_shots import most_shots, packed_shots
from gpudecode.model.lists import first_of_equal_rows
from gpudecode.model.stim_model import StimModel
from gpudecode.model.weights import chances_of

_MOST_ERRORS = 4096  # A larger model has an even sample of its errors tried.


def warn_if_split_errors_fail(model: StimModel, cpu: CpuBackend) -> None:
    graph, count = cpu.graph_plan.graph, model.num_detectors
    if "^" not in model.text or graph.flipped_detectors.any() or graph.flipped_observables.any():
        return
    most = min(_MOST_ERRORS, most_shots(count, graph.num_observables) // 8 + 1)
    errors, weight_db = model.errors(int(model.parsed.size()[2] // most) + 1)
    errors = errors[(weight_db > 0) & (weight_db < np.inf)]
    request = Request(packed_shots=True)
    found = cpu.decode(packed_shots(errors[:, :count], graph), request).predictions
    wrong = errors[(found != errors[:, count:].toarray()).any(axis=1)]
    if not wrong.shape[0]:
        return
    from scipy.sparse import vstack

    faults = model.faults()
    rows = vstack([faults.symptoms, graph.symptoms(), wrong], "csr")
    edges, tried = np.split(first_of_equal_rows(rows)[1][len(faults) :], [len(graph.edges)])
    lost = np.intersect1d(np.setdiff1d(tried, edges), np.flatnonzero(is_likeliest(faults)))
    # An answer whose edges together are likelier than the error is no fault of the split.
    shots = packed_shots(faults.detectors[lost], graph)
    answers = cpu.correct(shots, request)[1].matrix(len(graph.edges))
    lost = lost[answers @ graph.edges[:, 2] * graph.step_db > faults.weight_db[lost]]
    chances = chances_of(faults.weight_db)
    if chances[lost].sum() > NEGLIGIBLE_SHARE * chances.sum():
        warn(
            f"Once the model is split into edges, at least {len(lost)} of its single errors are "
            "decoded wrongly, so the code loses its distance. CascadeDecoder, cascade=True or "
            "--cascade takes errors whole where that is needed."
        )
