"""What analysing, running and differentiating cost, over a prediction of the same experiments.

All are of [4,1] on `tunable_couplers`, at five waits with 0 and with 2 rounds.
"""

import tempfile
from functools import partial

from predictions import Growth

import cirq_adcodes as ad
from cirq_adcodes.calibration.values import is_known, list_values
from cirq_adcodes.memory.circuits.options import MemoryOptions, make_scheme
from cirq_adcodes.memory.model.outcomes import TRAJECTORIES
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.prediction.families import Sampling

CODE, DEVICE, WAITS_NS, ROUNDS = "leung-4-1", "tunable_couplers", [0, 5e3, 10e3, 20e3, 40e3], [0, 2]


def predict(**options):
    return partial(ad.predict, CODE, ad.get_device(DEVICE), WAITS_NS, ROUNDS, **options)


def run():
    def run_afresh():
        with tempfile.TemporaryDirectory() as folder:
            ad.run_experiment(CODE, DEVICE, WAITS_NS, ROUNDS, out=folder, seed=1)

    return run_afresh


def read_dataset(work, *, with_errors=False):
    """With errors, the shots are called hardware's, for which every value of the calibration may drift."""
    folder = tempfile.TemporaryDirectory()
    ad.run_experiment(CODE, DEVICE, WAITS_NS, ROUNDS, out=folder.name, seed=1)

    def read():
        dataset = ad.Dataset(folder.name)
        if with_errors:
            dataset.manifest |= {"source": "hardware", "sampler": "a stand-in"}
        work(dataset)

    return read


def score(*, with_derivatives):
    device, sweeps = ad.get_device(DEVICE), []
    for rounds in ROUNDS:
        scheme = make_scheme(CODE, device, rounds, MemoryOptions(qubits="0_1 0_0 0_2 0_3"))
        sweeps += compile_sweeps(scheme, WAITS_NS)

    def score_all():
        for swept in sweeps:
            scored = swept.score(Sampling(TRAJECTORIES))
            if with_derivatives:
                scored.differentiate([v for v in list_values(device, swept.layout) if is_known(device, v)])

    return score_all


ANALYSES = [
    Growth("`analyze`, over `predict`", 3, partial(read_dataset, ad.analyze), predict),
    Growth(
        "The same, with the calibration's errors",
        8,
        partial(read_dataset, ad.analyze, with_errors=True),
        predict,
    ),
    Growth("`run`, over `predict`", 15, run, predict),
    Growth("The report, over `predict`", 30, partial(read_dataset, ad.write_report), predict),
    Growth("`predict` with its ranges, over without", 10, partial(predict, uncertainty=True), predict),
    Growth(
        "A fidelity with all its derivatives, over without",
        1 + 5,
        partial(score, with_derivatives=True),
        partial(score, with_derivatives=False),
    ),
]
