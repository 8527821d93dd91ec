"""Balance a Hi-C contact map, or each resolution of an .mcool, with the flags of `cooler balance`."""

import argparse
import contextlib
import gzip
import math
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array
from . import _cool
from ._balance import balance_cooler

# The keywords of `balance_cooler` that a message may name, each of which is also a flag.
_KEYWORDS = re.compile(r"\b(mask_infeasible|max_iters|max_memory|tol)\b(=True)?")
_INTERRUPTED = 130


def _bytes(text: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d+)?) ?(?:([kmgt])(i?))?b?", text.lower())
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is no size; write one such as 512MB or 4GiB")
    power = " kmgt".index(match[2] or " ")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="matscale-hic", description=__doc__)
    add = parser.add_argument
    add("uri", metavar="COOL_PATH", help="a .cool or .mcool file, or FILE::GROUP")
    only = parser.add_mutually_exclusive_group().add_argument
    only("--cis-only", action="store_true", help="balance each chromosome on its own")
    only("--trans-only", action="store_true", help="balance the contacts between chromosomes")
    for flag, kind, default, text in [
        ("--ignore-diags", int, 2, "diagonals to leave out, the main one included"),
        ("--mad-max", float, 5, "mask bins this many deviations below the median log marginal"),
        ("--min-nnz", int, 10, "mask bins with fewer pixels"),
        ("--min-count", float, 0, "mask bins with a smaller marginal"),
        ("--tol", float, 1e-5, "the variance of the marginals to get below"),
    ]:
        add(flag, type=kind, default=default, metavar="N", help=f"{text} (default: {default})")
    add("--ignore-dist", type=int, metavar="BP", help="also leave out pixels nearer than this")
    add("--blacklist", metavar="BED", help="mask the bins that these regions overlap")
    add("--mask-infeasible", action="store_true", help="mask bins that allow no balancing")
    add("--max-iters", type=int, metavar="N", help="the most passes (default: ample)")
    add(
        "--convergence-policy",
        choices=["store_final", "store_nan", "discard", "error"],
        default="store_final",
        help="what becomes of weights that miss --tol (default: store_final)",
    )
    add("--name", default="weight", help="the column of the bins to write (default: weight)")
    add("-f", "--force", action="store_true", help="replace that column if it exists")
    add("--check", action="store_true", help="only say whether that column exists")
    add("--stdout", action="store_true", help="print the weights, and leave the file alone")
    add("-p", "--nproc", type=int, metavar="N", help="the most threads (default: all)")
    add("-c", "--chunksize", type=int, metavar="N", help="accepted and unused")
    add("--max-memory", type=_bytes, metavar="SIZE", help="such as 4GB (default: half of the free)")
    add("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a bar (default: on a terminal)",
    )
    return parser


def _maps(uri: str) -> list[str]:
    """The URI of each map that `uri` stands for."""
    import h5py

    path, _, root = uri.partition("::")
    with h5py.File(path, "r") as file:
        group = file.get(root or "/", {})
        group = group.get("resolutions", group)
        levels = sorted(filter(str.isdigit, group), key=int, reverse=True)
        return [f"{path}::{group[level].name}" for level in levels] or [uri]


def _regions(path: str) -> list[tuple[str, int, int]]:
    """The records of a BED file."""
    regions: list[tuple[str, int, int]] = []
    with (gzip.open if path.endswith(".gz") else open)(path, "rt", encoding="utf-8-sig") as lines:
        for number, line in enumerate(lines, 1):
            fields = line.split("\t") if "\t" in line else line.split()
            if not line.strip() or re.match(r"#|(track|browser)\s", line):
                continue
            try:
                name, start, end = fields[0], int(fields[1]), int(fields[2])
            except (IndexError, ValueError):
                if not regions and len(fields) > 2 and not re.search(r"\d", fields[1] + fields[2]):
                    continue
                start = -1
            if not 0 <= start <= end:
                raise ValueError(
                    f"{path}, line {number}: give a chromosome, a start and a later end"
                )
            regions.append((name, start, end))
    return regions


def _overlapped(group: Any, regions: list[tuple[str, int, int]]) -> Array:
    """Marks the bins that the regions overlap."""
    edges = _cool.chromosome_starts(group)
    spans = dict(zip(_cool.chromosome_names(group), map(slice, edges, edges[1:]), strict=True))
    starts, ends = group["bins/start"][:], group["bins/end"][:]
    marks = np.zeros(len(starts), bool)
    for name, start, end in regions:
        if span := spans.get(name):
            marks[span][
                ends[span].searchsorted(start, "right") : starts[span].searchsorted(end)
            ] = True
    if unknown := sorted({region[0] for region in regions} - set(spans)):
        warnings.warn(f"the map lacks the blacklist's {', '.join(unknown)}", stacklevel=1)
    return marks


def _ignored_diagonals(group: Any, flags: argparse.Namespace) -> int:
    if flags.ignore_dist is None:
        return int(flags.ignore_diags)
    size = group.attrs.get("bin-size")
    if np.asarray(size).dtype.kind not in "iu":
        raise ValueError("--ignore-dist needs bins of one size; use --ignore-diags")
    return int(max(flags.ignore_diags, math.ceil(flags.ignore_dist / size)))


def _balance(uri: str, flags: argparse.Namespace, client: Any) -> bool:
    """Balances one map, and returns whether that counts as success."""
    with _cool.opened(uri, "r") as group:
        blacklist = flags.blacklist and _overlapped(group, _regions(flags.blacklist))
        ignored = _ignored_diagonals(group, flags)
    same = "cis_only trans_only mad_max min_nnz min_count tol max_iters mask_infeasible max_memory"
    bias, stats = balance_cooler(
        uri,
        ignore_diags=ignored,
        blacklist=blacklist,
        client=client,
        threads=flags.nproc,
        progress=sys.stderr.isatty() if flags.progress is None else flags.progress,
        **{keyword: getattr(flags, keyword) for keyword in same.split()},
    )
    if not np.all(stats["converged"]):
        if flags.convergence_policy in ("discard", "error"):
            _say(f"{uri}: not converged, so the weights are discarded")
            return bool(flags.convergence_policy == "discard")
        if flags.convergence_policy == "store_nan":
            bias[:] = np.nan
    if flags.stdout:
        sys.stdout.writelines("\n" if math.isnan(w) else f"{w:g}\n" for w in bias.tolist())
    else:
        _cool.store_weights(uri, flags.name, bias, stats)
        _say(f"{uri}: stored {flags.name!r}; {np.isnan(bias).sum():,} of {len(bias):,} bins masked")
    return True


def _run(flags: argparse.Namespace) -> bool:
    uris, weighted = _maps(flags.uri), []
    for uri in uris:
        with _cool.opened(uri, "r") as group:
            weighted.append(flags.name in group["bins"])
    if flags.check:
        for uri, found in zip(uris, weighted, strict=True):
            print(f"{uri} is balanced." if found else f"{uri}: No {flags.name!r} column found.")
        return all(weighted)
    if flags.stdout and len(uris) > 1:
        raise ValueError(f"--stdout takes one map; name it, as in {uris[0]}")
    if not flags.stdout:
        _cool.check_writable(uris[0], flags.name)
        if any(weighted) and not flags.force:
            uri = uris[weighted.index(True)]
            raise ValueError(f"{uri} has a column {flags.name!r}; pass --force to replace it")
    with contextlib.ExitStack() as stack:
        client, succeeded = None, True
        if flags.scheduler:
            from distributed import Client

            client = stack.enter_context(Client(flags.scheduler))
        for uri in uris:
            try:
                succeeded &= _balance(uri, flags, client)
            except ValueError as error:
                _say(f"error: {uri}: {_in_flags(error)}")
                succeeded = False
        return succeeded


def _in_flags(message: object) -> str:
    return _KEYWORDS.sub(lambda keyword: "--" + keyword[1].replace("_", "-"), str(message))


def _say(message: str) -> None:
    print(message, file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs the command, and returns its exit status."""
    flags = _parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {_in_flags(message)}")
        try:
            return 0 if _run(flags) else 1
        except (OSError, ValueError, KeyError, ImportError) as error:
            _say(f"error: {error}")
            return 1
        except KeyboardInterrupt:
            _say("interrupted; the map in hand keeps its old weights, unless the new were stored")
            return _INTERRUPTED


if __name__ == "__main__":
    sys.exit(main())
