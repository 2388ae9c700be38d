"""Several devices in one call, and a device for each worker."""

import multiprocessing
from collections import Counter

import numpy as np
import pytest
import sinter
from numpy.testing import assert_array_equal
from scipy.sparse import csr_matrix

import gpudecode
from gpudecode.backends.cuda import jobs, pipeline
from gpudecode.backends.cuda.devices import for_worker
from gpudecode.cli.main import main
from gpudecode.collecting.shot_ranges import rank_on_host
from gpudecode.common.options import DecoderOptions
from tests import cases
from tests.cuda.emulator.program import holder_of
from tests.cuda.test_backend import CPU, DEM, SHOTS, assert_as_on_cpu, on_gpu


@pytest.fixture
def chunks(simulated, monkeypatch):
    """Counts those that each device has finished."""
    monkeypatch.setattr(pipeline, "MOST_CHUNK_ROWS", 8)
    counts = Counter()

    def note(kernel, arguments):
        if kernel == "finish_shots":
            counts[
                simulated.owner[holder_of(simulated.device_memory, int(arguments["status"]))]
            ] += 1

    simulated.after_launch = note
    return counts


@pytest.mark.parametrize("device", ["all", [1, 0]])
def test_one_call_uses_both(chunks, device):
    assert_as_on_cpu(on_gpu(device=device), SHOTS)
    assert min(chunks[0], chunks[1]) > 0
    assert chunks.total() == 12


def test_weights_follow_their_shots(chunks):
    weights = csr_matrix(np.eye(30, len(CPU.weights)) * np.tile([0.1, -1, 30], 10)[:, None])
    found, expected = (
        decoder.decode_soft(SHOTS[:30], edge_weights=weights)
        for decoder in (on_gpu(device="all"), CPU)
    )
    assert_array_equal(found.predictions, expected.predictions)
    assert_array_equal(found.gaps_db, expected.gaps_db)


def test_the_first_bad_shot_is_named(chunks):
    shots = SHOTS.astype(np.uint8)
    shots[[29, 30, 80], 0] = 2
    with pytest.raises(ValueError, match="Shot 29 "):
        on_gpu(device="all").decode_batch(shots)


def test_a_device_that_fails_in_mid_batch_loses_and_repeats_no_shot(chunks, simulated, monkeypatch):
    collect = jobs.Counting.collect

    def failing(job, lane, first, count):
        if simulated.current == 1 and first > 0:
            raise RuntimeError("It fell off the bus.")
        collect(job, lane, first, count)

    monkeypatch.setattr(jobs.Counting, "collect", failing)
    (expected,) = gpudecode.collect(DEM, max_shots=60, backend="cpu")
    with pytest.warns(RuntimeWarning, match="GPU 1 failed.*bus"):
        (found,) = gpudecode.collect(DEM, max_shots=60, backend="cuda", device="all")
    assert found.task_stats.custom_counts == expected.task_stats.custom_counts
    with pytest.raises(RuntimeError, match="bus"):
        gpudecode.collect(DEM, max_shots=60, backend="cuda", device=[1])


def test_a_device_out_of_memory_is_tried_again_next_time(chunks, simulated, fresh_pool):
    decoder, simulated.full_devices = on_gpu(device="all"), {1}
    with pytest.warns(RuntimeWarning, match="GPU 1 failed with .*Memory"):
        assert_as_on_cpu(decoder, SHOTS)
    assert chunks[1] == 0
    simulated.full_devices = set()
    assert_as_on_cpu(decoder, SHOTS)
    assert chunks[1] > 0


@pytest.mark.parametrize(("name", "device"), [("SpawnProcess-3", 0), ("SpawnProcess-4", 1)])
def test_sinters_workers_take_one_each(chunks, monkeypatch, name, device):
    monkeypatch.setattr(multiprocessing.current_process(), "name", name)
    task = sinter.Task(circuit=cases.surface_circuit(3, 0.01))
    gpudecode.SinterGapSampler(backend="cuda").compiled_sampler_for_task(task).sample(20)
    assert set(chunks) == {device}


def test_dasks_workers_take_one_each_on_their_host(simulated):
    workers = ["tcp://a:9", "tcp://b:1", "tcp://a:2", "tcp://a:5"]
    ranks = [rank_on_host(address, workers) for address in workers]
    assert ranks == [2, 0, 0, 1]
    assert [for_worker(DecoderOptions(device="all"), rank).device for rank in ranks] == [0, 0, 0, 1]
    assert for_worker(DecoderOptions(device=0), 1).device == 0


@pytest.mark.parametrize("device", [[], [0, 0], [-1], "0", "every", 1.5])
def test_bad_choices(device):
    with pytest.raises((TypeError, ValueError), match="device"):
        gpudecode.Decoder(DEM, device=device)


def test_the_flag(chunks, tmp_path):
    DEM.to_file(tmp_path / "m.dem")
    flags = f"collect --circuits {tmp_path / 'm.dem'} --max_shots 30 --backend cuda --device 0,1"
    assert not main(flags.split())
    assert set(chunks) == {0, 1}
