"""Commands that read, import and join counts."""

from __future__ import annotations

from argparse import Namespace

import cirq_adcodes as ad
from cirq_adcodes.cli import shared_flags as shared
from cirq_adcodes.cli.printing import print_table
from cirq_adcodes.support.errors import notices


def import_files(options: Namespace) -> None:
    """Fill an exported dataset from Cirq, Qiskit, IBM SamplerV2 or Braket result files."""
    dataset = ad.import_results(
        options.dataset, options.results, source=options.source, bit_order=options.bit_order
    )
    tasks = [stored for stored, _ in dataset.circuits()]
    filled = sum(bool(dataset.batch_files(task)) for task in tasks)
    notices.info(f"{filled} of {len(tasks)} circuits have counts. Next: adcodes analyze {dataset.path}")


def print_counts(options: Namespace) -> None:
    """Print the counts in a Cirq, Qiskit, IBM SamplerV2 or Braket result file."""
    print_table(ad.read_results(options.file, bit_order=options.bit_order), options.format)


def merge(options: Namespace) -> None:
    """Add datasets of one code, calibration and source together."""
    notices.info(f"Merged. Next: adcodes analyze {ad.merge_datasets(options.datasets, options.out).path}")


def add_commands(commands: shared.Commands) -> None:
    """Adds `import`, `counts` and `merge`."""
    parser = shared.add_command(commands, import_files, "import", table=False)
    parser.add_argument(
        "dataset", metavar="DIR", help="what `run` or `characterize` wrote with --export-only"
    )
    parser.add_argument("results", nargs="+", metavar="FILE", help="result files, or folders of them")
    parser.add_argument(
        "--source", required=True, choices=("hardware", "simulator", "qvm"), help="where the shots came from"
    )
    parser.add_argument(
        "--bit-order", choices=shared.BIT_ORDERS, help="for plain counts: qiskit has bit 0 rightmost"
    )

    parser = shared.add_command(commands, print_counts, "counts")
    parser.add_argument("file", metavar="FILE")
    parser.add_argument(
        "--bit-order", choices=shared.BIT_ORDERS, default="cirq", help="how to print the bits (default cirq)"
    )

    parser = shared.add_command(commands, merge, "merge", table=False)
    parser.add_argument("datasets", nargs="+", metavar="DIR")
    parser.add_argument("--out", required=True, metavar="DIR", help="a new folder, or a dataset to add to")
