"""What Willow's published leakage does to [4,1] over many rounds, as the model predicts it."""

from dataclasses import replace

import pandas as pd
from _publish import fill, save_table

import cirq_adcodes as ad

PAGE = "docs/hardware-data.md"
#: Of a CZ, from arXiv:2408.13687.
LEAKAGE = 2e-4
QUBITS = "6_4 6_3 5_4 4_4"
SHOWN_ROUNDS = (1, 5, 20)

plain, within = ad.get_device("willow_pink"), ad.get_device("willow_pink", assume={"leakage": LEAKAGE})
# Only |11⟩ leaks, so leakage adds a quarter of its chance to a gate's Pauli error.
couplers = {
    pair: replace(each, two_qubit_error=each.two_qubit_error + LEAKAGE / 4)
    for pair, each in within.couplers.items()
    if each.two_qubit_error is not None
}
on_top = within.changed(couplers=couplers)
leaky = {
    "Within the gate error": within,
    "On top of it": on_top,
    "On top, cleared by resets": on_top.assuming(reset_clears_leakage=True),
}


def predict(device, rounds):
    """With a wait of 1 µs for each round."""
    return ad.predict("leung-4-1", device, f"{rounds}us", rounds, control="feed-forward", qubits=QUBITS).iloc[
        0
    ]


rows = []
for rounds in range(1, 21):
    tight = predict(plain, rounds)
    row = {"Rounds": rounds, "Bare qubit": tight.bare_fidelity, "[4,1], no leakage": tight.fidelity}
    rows.append(row | {name: predict(each, rounds).fidelity - tight.fidelity for name, each in leaky.items()})
table = save_table("willow-leakage", pd.DataFrame(rows))
shown = table[table.Rounds.isin(SHOWN_ROUNDS)].round({"Bare qubit": 3, "[4,1], no leakage": 3})
fill(PAGE, "leakage", shown.assign(**{name: shown[name].map("{:+.4f}".format) for name in leaky}))
