"""Flags that several commands share, and the decoder that they describe."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

from gpudecode.common.options import BACKENDS, EFFORTS, GAPS, HERALD_CHANCES, DecoderOptions
from gpudecode.engines.building import METHODS
from gpudecode.model.circuits import circuit_model
from gpudecode.model.files import blamed_on, read_circuit, read_dem
from gpudecode.model.stim_model import StimModel


def add_model_flags(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--dem", metavar="FILE", help="a detector error model")
    source.add_argument("--circuit", metavar="FILE", help="a noisy circuit, in place of --dem")


def _devices(text: str) -> int | tuple[int, ...] | str:
    if text == "all":
        return text
    try:
        return tuple(map(int, text.split(","))) if "," in text else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"give a GPU's number, such as 1, or 0,2 or all, not {text!r}"
        ) from None


def add_decoder_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("decoder").add_argument
    add("--backend", choices=BACKENDS, default="auto", help="default: auto")
    add("--device", type=_devices, default=0, help="GPUs, as 1, 0,2 or all (default: 0)")
    add("--threads", type=int, help="CPU threads (default: every core)")
    add("--step_db", type=float, default=0.1, help="growth per round (default: 0.1)")
    add("--keep_unobserved", action="store_true", help="also decode parts that flip no observable")
    add("--ignore_hyperedges", action="store_true", help="leave them out, instead of refusing")
    add("--correlated", action="store_true", help="correlated Union-Find: about half the errors")
    add(
        "--use_heralds",
        nargs="*",
        type=int,
        metavar="INDEX",
        help="let erasure heralds set each shot's lengths (default: those found in the model)",
    )
    add("--cascade", action="store_true", help="the cascade: the fewest errors, on any model")
    add("--effort", type=int, choices=EFFORTS, help="the cascade's, which it implies (default: 1)")
    add("--method", choices=tuple(METHODS), help="the cascade's, which it implies (default: auto)")
    add("--herald_chances", choices=HERALD_CHANCES, default="auto", help="default: auto")


def add_gap_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--gap", choices=GAPS, default="bounded", help="default: bounded")
    parser.add_argument("--max_gap_db", type=float, default=20.0, help="the bound (default: 20)")


def add_run_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, in place of local threads")
    add("--quiet", action="store_true", help="show no progress")
    chosen = parser.add_argument_group(
        "post-selection, as in sinter"
    ).add_mutually_exclusive_group()
    chosen.add_argument(
        "--postselect_detectors_with_non_zero_4th_coord",
        action="store_true",
        help="discard a shot if one of those fires",
    )
    chosen.add_argument(
        "--postselected_detectors_predicate",
        metavar="EXPRESSION",
        help="or one for which this holds: a Python expression of index, metadata and coords",
    )
    add_gap_flags(parser)
    add_decoder_flags(parser)


def postselected_detectors(args: argparse.Namespace) -> Callable[[int, Any, Any], bool] | None:
    if args.postselect_detectors_with_non_zero_4th_coord:
        return lambda index, metadata, coords: len(coords) > 3 and coords[3] != 0
    if args.postselected_detectors_predicate is None:
        return None

    def predicate(index: int, metadata: Any, coords: Any) -> bool:
        names = {"index": index, "metadata": metadata, "coords": coords}
        try:
            return bool(eval(args.postselected_detectors_predicate, names))
        except Exception as error:
            raise ValueError(
                f"--postselected_detectors_predicate fails for detector {index}, at {coords}, with "
                f"{error!r}. It must be a Python expression of index, metadata and coords."
            ) from error

    return predicate


def decoder_options(args: argparse.Namespace) -> dict[str, Any]:
    return DecoderOptions(
        backend=args.backend,
        step_db=args.step_db,
        threads=args.threads,
        skip_unobserved=not args.keep_unobserved,
        ignore_hyperedges=args.ignore_hyperedges,
        device=args.device,
        correlated=args.correlated,
        use_heralds=tuple(args.use_heralds or ()) or args.use_heralds is not None,
        herald_chances=args.herald_chances,
        method=args.method or "auto",
    ).keywords()


def cascade_options(args: argparse.Namespace) -> dict[str, Any]:
    is_implied = args.effort is not None or args.method is not None
    return {"cascade": args.cascade or is_implied, "effort": args.effort}


@contextmanager
def loaded_model(args: argparse.Namespace, *, stays_folded: bool = False) -> Iterator[StimModel]:
    """Whatever is wrong with the model, found here or in the block, is blamed on its file."""
    if args.dem is not None:
        model = StimModel.of(read_dem(args.dem))
    else:
        circuit = read_circuit(args.circuit)
        with blamed_on(args.circuit):
            model = circuit_model(circuit, stays_folded=stays_folded)
    with blamed_on(args.dem or args.circuit):
        yield model


def dask_client(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError as error:
        raise RuntimeError("--scheduler needs Dask: pip install distributed") from error
    client: AbstractContextManager[Any] = Client(address)
    return client
