"""Seeded damage to good files: each is read, or refused with a short `ValueError`, and never crashes.

Set ADCODES_FUZZ_TRIALS to go on for longer.
"""

import os
import random
import re

import pytest

import cirq_adcodes as ad

TRIALS = int(os.environ.get("ADCODES_FUZZ_TRIALS", "30"))
QASM_2 = """OPENQASM 2.0; include "qelib1.inc"; opaque delay(t) a; qreg q[3]; creg c[3];
gate mine(t) a, b { rx(t / 2) a; barrier a, b; cz a, b; }
u3(0.1, -pi^2, sqrt(2)) q[0]; mine(1) q[1], q[2]; delay(8) q[0]; measure q[0] -> c[0];
if (c == 1) x q[1]; reset q[0]; barrier q; measure q -> c;"""
QASM_3 = """OPENQASM 3.0; const int n = 3; qubit[n] q; bit[n] c; let r = q[0:1] ++ q[{2}];
gate mine(t) a, b { rx(t / 2) a; gphase(t); cz a, b; } duration d = 2 * 4dt;
for int i in [0:1] { ctrl @ pow(0.5) @ x r[i], q[2]; } inv @ mine(sqrt(2) ** 2) q[0], q[1];
box[1us] { delay[d] q; } c[0] = measure q[0]; if (c[0] && !c[1]) { x q[1]; } else { reset q[1]; }
switch (int(c)) { case 1 { z q; } default { barrier; } } c = measure q;"""
SAMPLES = {
    "qasm 2": (QASM_2, lambda path: ad.read_circuit(path, dt=1)),
    "qasm 3": (QASM_3, lambda path: ad.read_circuit(path, dt=1)),
    "calibration": ("headers/percent-header.csv", ad.get_device),
    "decay": ("qubit,delay_us,n_0,n_1\n0,0,2,998\n0,10,632,368\n0,20,865,135\n0,40,982,18\n", ad.fit_decay),
    "signal": ("tables/signal-decay.csv", ad.fit_decay),
    "counts": (
        "run,state,bitstring,count\n1,0,0000,48\n1,0,1111,47\n2,1,0011,5\n",
        lambda path: ad.analyze_counts(path, "leung-4-1"),
    ),
    "generators": ("# [4,1]\nXXXX\n-ZZII\nIIZZ\n", ad.get_code),
    "codewords": ('{"name": "a", "codewords": [{"00": [1, 0]}, {"11": 1}]}', ad.get_code),
}
ODD_WORDS = [
    "",
    "0",
    "-1",
    "0.5",
    "1e308",
    "1e-320",
    "99999999999999999999999",
    "nan",
    "%",
    "é",
    "\n",
    '"',
    "[",
    "null",
    "$1",
]


def damaged(text, rng):
    words = re.findall(r"\w+|\W", text)
    for _ in range(rng.choice([1, 1, 2, 4])):
        place = rng.choice([i for i, word in enumerate(words) if word.strip()])
        words[place] = rng.choice(rng.choice([words, ODD_WORDS]))
    return "".join(words)


@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_is_read_or_refused(fixtures, tmp_path, kind):
    text, read = SAMPLES[kind]
    text = (fixtures / text).read_text() if text.endswith(".csv") else text
    path, faults = tmp_path / "file", {}
    path.write_text(text)
    assert read(path) is not None
    for seed in range(TRIALS):
        path.write_text(damaged(text, random.Random(seed)), "utf-8")
        try:
            read(path)
        except ValueError as error:
            # A refusal of ours says where the fault is. One from deep in a library does not.
            if len(str(error)) > 600 or not re.search(re.escape(str(path)) + "|The |Unknown ", str(error)):
                faults[str(error)[:100]] = seed
        except BaseException as error:  # A panic in Qiskit's parser is no `Exception`.
            faults[repr(error)[:100]] = seed
    assert not faults
