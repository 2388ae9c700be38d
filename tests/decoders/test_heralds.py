"""Erasure heralds, from the circuit to the counts."""

import itertools

import numpy as np
import pymatching
import pytest
import sinter
import stim
from numpy.testing import assert_array_equal

import gpudecode
from bench.workloads import model_of_circuit, surface_circuit, with_erasure
from gpudecode import Decoder, SwitchingDecoder
from gpudecode.cli.main import main
from gpudecode.model.circuits import exact_text
from gpudecode.model.stim_model import StimModel
from tests.checks import assert_corrections_explain, assert_matches_reference

SMALL = with_erasure(surface_circuit(3, 0.001), 0.02)


def sample(circuit, count):
    return circuit.compile_detector_sampler(seed=3).sample(count, separate_observables=True)


@pytest.mark.parametrize("gate", ["HERALDED_ERASE", "HERALDED_PAULI_CHANNEL_1"])
@pytest.mark.parametrize("method", ["use_heralds", "correlated"])
def test_both_gates_match_the_reference(gate, method):
    circuit = with_erasure(surface_circuit(3, 0.002), 0.03, gate)
    dem = model_of_circuit(circuit)
    assert_matches_reference(dem, sample(circuit, 12)[0], **{method: True})
    coordinates = dem.get_detector_coordinates()
    assert all(
        len(coordinates[at]) == 1 for at in np.flatnonzero(StimModel.of(dem).parsed.find_heralds())
    )


def test_as_accurate_as_rebuilding_and_as_correlated_matching():
    plain = surface_circuit(5, 0.001)
    circuit = with_erasure(plain, 0.015)
    dem, (shots, flips) = model_of_circuit(circuit), sample(circuit, 30_000)
    blind, heralds, correlated = (
        (Decoder(dem, **options).decode_batch(shots) != flips).sum()
        for options in ({}, {"use_heralds": True}, {"correlated": True})
    )
    matcher = pymatching.Matching.from_detector_error_model(dem, enable_correlations=True)
    assert correlated <= (matcher.decode_batch(shots, enable_correlations=True) != flips).sum()
    assert blind > 20 * heralds

    # The circuit without erasure, with a weight of 0 for each edge that a fired herald names.
    is_herald, usual = StimModel.of(dem).parsed.find_heralds().astype(bool), Decoder(plain)
    place, checks = np.cumsum(~is_herald) - 1, usual.check_matrix.tocsc()
    edge_of = {tuple(checks[:, at].indices): at for at in range(checks.shape[1])}
    names = np.zeros((dem.num_detectors, checks.shape[1]), np.float32)
    for error in (error for error in dem.flattened() if error.type == "error"):
        parts = [[t.val for t in g if t.is_relative_detector_id()] for g in error.target_groups()]
        for (herald,) in (part for part in parts if is_herald[part].any()):
            names[herald, [edge_of[tuple(sorted(place[p]))] for p in parts if p != [herald]]] = 1
    weights = np.where(shots @ names > 0, 0, usual.weights)
    rebuilt = (usual.decode_batch(shots[:, ~is_herald], edge_weights=weights) != flips).sum()
    assert abs(heralds - rebuilt) < 2 * rebuilt**0.5


def test_switching_sees_the_heralds():
    shots = sample(SMALL, 500)[0]
    expected = Decoder(SMALL, use_heralds=True).decode_soft(shots).gaps_db
    assert_array_equal(SwitchingDecoder(SMALL).decode_soft(shots).gaps_db, expected)


@pytest.mark.parametrize("code", ["rotated_memory_x", "rotated_memory_z", "unrotated_memory_z"])
@pytest.mark.parametrize(("distance", "rounds"), [(2, 2), (2, 9), (3, 2), (5, 2)])
def test_no_corner_check_is_taken_for_a_herald(code, distance, rounds):
    kinds = "after_clifford_depolarization", "before_round_data_depolarization"
    for kind, flips in itertools.product(kinds, [0, 0.01]):
        noise = {kind: 0.02, "before_measure_flip_probability": flips}
        circuit = stim.Circuit.generated(
            f"surface_code:{code}", distance=distance, rounds=rounds, **noise
        )
        shots = sample(circuit, 200)[0]
        expected = Decoder(circuit).decode_soft(shots).gaps_db
        assert not StimModel.of(model_of_circuit(circuit)).parsed.find_heralds().any()
        for decoder in SwitchingDecoder(circuit), Decoder(circuit, use_heralds=True):
            assert_array_equal(decoder.decode_soft(shots).gaps_db, expected)


@pytest.mark.parametrize("noise", ["before_measure", "after_reset"])
@pytest.mark.parametrize(("distance", "rounds"), [(3, 4), (5, 7), (7, 4)])
def test_no_check_of_a_colour_code_is_taken_for_a_herald(noise, distance, rounds):
    chance = {f"{noise}_flip_probability": 0.01}
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=distance, rounds=rounds, **chance
    )
    model = StimModel.of(model_of_circuit(circuit)).parsed
    assert model.detectors_apart().any()
    assert not model.find_heralds().any()


def with_flags(circuit, paulis, chance):
    """After each CX, one of these Paulis happens to its pair, and a qubit of its own flags that."""
    lines, flag = [], 100
    for gate in circuit.flattened():
        lines.append(str(gate))
        for pair in gate.target_groups() if gate.name == "CX" else ():
            flag += 1
            for at, pauli in enumerate(paulis):
                hit = [
                    f"{p}{qubit.value}" for p, qubit in zip(pauli, pair, strict=True) if p != "I"
                ]
                name = "ELSE_CORRELATED_ERROR" if at else "E"
                lines.append(f"{name}({chance / (1 - at * chance)}) X{flag} {' '.join(hit)}")
    lines += [f"M {qubit}\nDETECTOR rec[-1]" for qubit in range(101, flag + 1)]
    return stim.Circuit("\n".join(lines))


@pytest.mark.parametrize("letters", ["IXYZ", "IX"])
@pytest.mark.parametrize("p", [0, 0.001])
def test_flags_that_stim_leaves_joined_to_edges_are_found(letters, p):
    plain = surface_circuit(3, p)
    circuit = with_flags(
        plain, list(itertools.product(letters, repeat=2)), 0.01 / len(letters) ** 2
    )
    model = StimModel.of(model_of_circuit(circuit)).parsed
    assert np.flatnonzero(model.find_heralds()).tolist() == list(range(24, 96))
    assert model.detectors_apart().sum() < 72
    shots, flips = sample(circuit, 10_000)
    found = Decoder(circuit, use_heralds=True).decode_batch(shots)
    assert_array_equal(Decoder(circuit, use_heralds=range(24, 96)).decode_batch(shots), found)
    blind = Decoder(circuit, ignore_hyperedges=True).decode_batch(shots)
    assert (found != flips).sum() < 0.6 * (blind != flips).sum()
    assert_corrections_explain(Decoder(circuit, correlated=True), shots[:300])


def test_a_joined_herald_is_read_as_one_that_stands_apart():
    rest = "error(0.01) D0 L0\nerror(0.01) D0 D1\nerror(0.01) D1\nerror(0.1) D2\nerror(0.1) D3\n"
    joined = stim.DetectorErrorModel(rest + "error(0.1) D0 D2 L0\nerror(0.1) D0 D1 D3")
    apart = stim.DetectorErrorModel(rest + "error(0.1) D0 L0 ^ D2\nerror(0.1) D0 D1 ^ D3")
    shots = np.array(list(itertools.product([0, 1], repeat=4)))
    assert_matches_reference(apart, shots, use_heralds=True)
    found, expected = (
        Decoder(dem, use_heralds=[2, 3]).decode_soft(shots, gap="cluster")
        for dem in (joined, apart)
    )
    assert_array_equal(found.predictions, expected.predictions)
    assert_array_equal(found.gaps_db, expected.gaps_db)


@pytest.mark.parametrize(
    ("given", "message"),
    [([999], "only 168"), ([-1], "indices"), ([True, False], "flatnonzero"), ("yes", "True or")],
)
def test_bad_heralds_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        Decoder(SMALL, use_heralds=given)


def test_an_empty_list_means_no_heralds():
    shots = sample(SMALL, 300)[0]
    expected = Decoder(SMALL).decode_soft(shots).gaps_db
    assert_array_equal(SwitchingDecoder(SMALL, use_heralds=[]).decode_soft(shots).gaps_db, expected)


LEAKY = stim.DetectorErrorModel("""
    error(0.001) D0 L0
    error(0.001) D0 D1
    error(0.001) D1
    error(0.5) D0 D1 ^ D2
    error(0.25) D1 ^ D2
    error(0.5) D1 ^ D3
    error(0.002) D3
""")


def test_conditional_chances_hold_only_when_the_herald_fires():
    shots = [[1, 0, 0, 0], [1, 0, 1, 0]]
    for kind in Decoder, SwitchingDecoder:
        found = kind(LEAKY, use_heralds=True).decode_batch(shots)
        assert found.tolist() == [[1], [0]]
    gaps = Decoder(LEAKY, use_heralds=True).decode_soft(shots, gap="cluster").gaps_db
    assert gaps[:, 0] == pytest.approx([30, 25], abs=0.21)  # Two edges less one; 30 less 4.8 dB.
    assert Decoder(LEAKY, use_heralds=True, herald_chances="joint").decode(shots[0]) == 0
    assert_matches_reference(LEAKY, list(itertools.product([0, 1], repeat=4)), use_heralds=True)


def test_conditional_chances_are_never_misread_in_silence():
    with pytest.warns(UserWarning, match="conditional.*use_heralds=True"):
        Decoder(LEAKY)
    with pytest.warns(UserWarning, match="may be conditional"):
        Decoder(LEAKY + stim.DetectorErrorModel("error(0.6) D0 L0 ^ D4"), use_heralds=True)
    with pytest.raises(ValueError, match="cannot be sampled"):
        gpudecode.collect(LEAKY, max_shots=10, use_heralds=True)
    with pytest.raises(ValueError, match="cannot be sampled"):
        gpudecode.estimate_rates(LEAKY, use_heralds=True)


@pytest.mark.parametrize("strong", [None, "pymatching", "fusion_blossom"])
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("chances", ["0.002, 0.018, 0, 0", "0.005, 0.005, 0.005, 0.005"])
def test_switching_is_no_worse_than_what_it_switches_from(chances, correlated, strong):
    text = str(with_erasure(surface_circuit(3, 0.003), 0.02))
    circuit = stim.Circuit(text.replace("ERASE(0.02)", f"PAULI_CHANNEL_1({chances})"))
    shots, flips = sample(circuit, 10_000)
    alone = Decoder(circuit, use_heralds=True, correlated=correlated).decode_batch(shots)
    switching = SwitchingDecoder(circuit, correlated=correlated, strong_decoder=strong)
    assert 0 < (switching.decode_batch(shots) != flips).sum() <= 1.05 * (alone != flips).sum()


def test_switching_sees_heralds_of_many_errors_where_they_are_many():
    flips = ["D0", "D0 D1", "D1 L0", "D0 ^ D1 L0", "D0 ^ D0 D1"]
    dem = stim.DetectorErrorModel(
        "\n".join(f"error(0.01) D{herald} ^ {flip}" for herald in (2, 3, 4) for flip in flips)
    )
    shots = [[0, 0, 0, 0, 0], [1, 0, 1, 0, 0]]
    expected = Decoder(dem, use_heralds=True).decode_soft(shots).gaps_db
    assert (expected != Decoder(dem).decode_soft(shots).gaps_db).any()
    assert_array_equal(SwitchingDecoder(dem).decode_soft(shots).gaps_db, expected)


def test_the_command_line_and_sinter(tmp_path, capsys):
    SMALL.to_file(tmp_path / "a.stim")
    assert main(["inspect", "--circuit", str(tmp_path / "a.stim")]) == 0
    assert "(ignored without --use_heralds)" in capsys.readouterr().out
    shots, flips = sample(SMALL, 2000)
    stim.write_shot_data_file(
        data=np.hstack([shots, flips]),
        path=tmp_path / "a.01",
        format="01",
        num_detectors=SMALL.num_detectors,
        num_observables=1,
    )
    flags = ["--circuit", tmp_path / "a.stim", "--in", tmp_path / "a.01", "--use_heralds"]
    assert main(["count_mistakes", "--in_includes_appended_observables", *map(str, flags)]) == 0
    dem, decoders = model_of_circuit(SMALL), gpudecode.sinter_decoders()
    found = sinter.predict_observables(
        dem=dem, dets=shots, decoder="gpudecode-heralds", custom_decoders=decoders
    )
    assert capsys.readouterr().out == f"{(found != flips).sum()} / 2000\n"
    assert (found != flips).sum() < 40


def test_heralded_gates_are_sampled_exactly(tmp_path):
    """As independent errors, this erasure would flip 22% of shots, not 25%."""
    circuit = stim.Circuit("""
        R 0 1 2
        HERALDED_ERASE(0.5) 0
        DETECTOR rec[-1]
        X_ERROR(1e-9) 0 1 2
        M 0
        OBSERVABLE_INCLUDE(0) rec[-1]
    """)
    (whole,) = gpudecode.collect(circuit, max_shots=20_000, use_heralds=True)
    assert whole.errors == pytest.approx(5000, rel=0.05)
    for shots in 1500, 20_000:
        (resumed,) = gpudecode.collect(
            circuit, max_shots=shots, use_heralds=True, save_resume_filepath=tmp_path / "a.csv"
        )
    assert resumed.task_stats.custom_counts == whole.task_stats.custom_counts
    assert sum(whole.shots_by_growth_rounds.values()) == 20_000
    sampler = gpudecode.SinterGapSampler().compiled_sampler_for_task(sinter.Task(circuit=circuit))
    total = sum((sampler.sample(20_000) for _ in range(12)), sinter.AnonTaskStats())
    assert total.errors / total.shots == pytest.approx(0.25, abs=0.015)


def test_a_circuit_reaches_the_workers_with_every_digit():
    circuit = with_erasure(surface_circuit(3, 1 / 300), 1 / 70) * 2
    assert stim.Circuit(exact_text(circuit)) == circuit
