"""What the benchmarks share: a table of rows with targets, and an earlier commit to measure against."""

import argparse
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

Lines = Iterator[tuple[str, str, bool]]  # the case, its result, and whether that meets the target
Row = Callable[[argparse.Namespace, ProcessPoolExecutor], Lines]


def parser_for(description: str, rows: Sequence[Row]) -> argparse.ArgumentParser:
    by_name = {row.__name__: row for row in rows}
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)

    def named(text: str) -> list[Row]:
        if unknown := set(text.split(",")) - by_name.keys():
            parser.error(f"there is no row {min(unknown)!r}. Give some of {', '.join(by_name)}.")
        return [by_name[name] for name in text.split(",")]

    parser.add_argument("--rows", type=named, default=",".join(by_name), help="with commas; default: %(default)s")
    parser.add_argument("--seeds", type=lambda count: range(1, int(count) + 1), default="3")
    parser.add_argument("--workers", type=int, default=2)
    return parser


def print_table(args: argparse.Namespace) -> int:
    """Returns the exit status: 1 if a target is missed."""
    all_met = True
    print("| case | result | met |\n| --- | --- | --- |")
    with ProcessPoolExecutor(args.workers) as pool:
        for row in args.rows:
            for case, text, is_met in row(args, pool):
                print(f"| {case} | {text} | {'yes' if is_met else 'NO'} |", flush=True)
                all_met &= is_met
    return 0 if all_met else 1


@contextmanager
def tree_of(commit: str) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "tree.tar")
        subprocess.run(["git", "-C", ROOT, "archive", "-o", archive, commit], check=True)
        shutil.unpack_archive(archive, Path(folder, "tree"))
        yield Path(folder, "tree")
