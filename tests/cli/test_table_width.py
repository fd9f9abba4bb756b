"""Tables in the terminal fit 120 columns, and lose nothing by it."""

import shutil

import numpy as np
import pandas as pd
import pytest

import cirq_adcodes as ad
from cirq_adcodes.cli import analyze_command
from cirq_adcodes.cli.main import _build_parser
from cirq_adcodes.cli.text_tables import format_table
from cirq_adcodes.support.table_text import format_cell

LINES = [
    "codes",
    "fidelity leung-4-1 dual-rail-bare --recovery petz optimal --gamma 0.1 --worst-case --by-order --leading",
    "optimize --qubits 2 --gamma 0.1 --starts 1 --out found.json",
    "device tunable_couplers",
    "device willow_pink --couplers",
    "predict leung-4-1 dual-rail-bare --device line --wait 0 5us --uncertainty",
    "run dual-rail-bare --device line --wait 0 9us 50us --chip-rivals 1 --repetitions 99 --out d",
    *(
        f"analyze d --table {name}"
        for name in ("residuals", "syndromes", "goodness-of-fit", "rivals", "counts")
    ),
    "fit d --lifetimes",
    "fit old",
    "analyze counts.csv --code leung-4-1",
    "fit decay.csv",
    "counts results.json",
]
#: These print no table, or are slow and print theirs through the same function as the others.
LEFT_OUT = {"show", "circuit", "import", "merge", "advise", "threshold", "characterize", "study"}


def test_the_commands_tables_fit(adcodes, tmp_path, fixtures, monkeypatch):
    monkeypatch.setattr(analyze_command, "_save_page", lambda *_: None)
    shutil.copytree(fixtures / "dataset-v1", "old")
    shutil.copy(fixtures / "tables/signal-decay.csv", "decay.csv")
    (tmp_path / "counts.csv").write_text("state,bitstring,count,run\n0,0000,90,1\n0,0011,10,2\n")
    (tmp_path / "results.json").write_text(f'{{"{"01" * 70}": 3}}')
    for line in LINES:
        ran = adcodes(line)
        assert ran.status == 0, ran.err
        assert max(map(len, ran.out.splitlines())) <= 120, line
    (commands,) = (action.choices for action in _build_parser()._actions if isinstance(action.choices, dict))
    assert set(commands) - LEFT_OUT == {line.split()[0] for line in LINES}


@pytest.mark.parametrize("seed", range(10))
def test_a_wide_table_keeps_every_value(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(1, 6)

    def write_text():
        return " ".join(f"w{number}" for number in rng.integers(10**6, size=rng.integers(30)))

    makers = [lambda: rng.normal(size=rows), write_text, lambda: [write_text() for _ in range(rows)]]
    names = [
        f"{'long_' * rng.integers(6)}{i}{rng.choice(['', '_stderr'])}" for i in range(rng.integers(1, 25))
    ]
    table = pd.DataFrame({name: makers[rng.integers(3)]() for name in names}, index=range(rows))
    text = format_table(table)
    assert max(map(len, text.splitlines())) <= 120
    assert {word for cell in table.to_numpy().ravel() for word in format_cell(cell).split()} <= set(
        text.split()
    )


def test_a_postselected_fidelity_stays_beside_its_acceptance():
    table = ad.predict("dual-rail-bare", "line", [0, "5us"])
    for count in range(1, 9):
        padded = table[["wait_ns"]].assign(**{f"padding_column_{i}": 0.5 for i in range(count)})
        text = format_table(padded.join(table[["postselected_fidelity", "acceptance"]]))
        assert "postselected_fidelity  acceptance" in text
