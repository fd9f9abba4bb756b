"""The demo: the [4,1] code on Google's virtual machine, and then on a simulated chip with realistic noise.

Every shot is simulated. The datasets and their reports go into out/demo, or the folder that is given.
"""

import sys
import textwrap
from dataclasses import replace
from pathlib import Path

import pandas as pd

import cirq_adcodes as ad

CODE = "leung-4-1"
#: The code's four qubits, and the two ancillas that its echo needs.
QUBITS, ANCILLAS = ["0_0", "0_1", "1_0", "2_0"], ["0_2", "2_1"]
#: What a vendor's calibration does not give, apart from ZZ.
UNKNOWN = ("detuning_khz", "detuning_spread_khz", "parity_khz", "excited_population", "preparation_error")


def say(text: str = "") -> None:
    lines = [textwrap.fill(line, 110, subsequent_indent=" " * 3) for line in text.split("\n")]
    print("\n".join(lines), flush=True)


def against_prediction(rows: pd.DataFrame, prefix: str = "") -> list[str]:
    columns = [f"{prefix}fidelity", f"{prefix}stderr", f"predicted_{prefix}fidelity"]
    return [f"{seen:.4f} ± {error:.4f} ({model:.4f})" for seen, error, model in rows[columns].to_numpy()]


def show(rows: pd.DataFrame, fidelities: dict[str, list[str]]) -> None:
    gains = [f"{row.gain:+.4f} ± {row.gain_stderr:.4f}" for row in rows.itertuples()]
    table = pd.DataFrame({"wait": [f"{ns / 1000:g} µs" for ns in rows.wait_ns], **fidelities, "gain": gains})
    say("\nFidelity from the shots, with the prediction in brackets:")
    print(table.to_string(index=False, col_space=dict.fromkeys(fidelities, 26) | {"gain": 18}), end="\n\n")


def say_how_it_held(comparison: ad.Comparison, cause: str) -> None:
    largest = comparison.summary().residual.abs().max()
    missed = (comparison.goodness_of_fit().verdict == "inconsistent").any()
    verdict = f"more than shot noise: {cause}" if missed else "within shot noise"
    say(f"The code misses its prediction by up to {largest:.4f}, which is {verdict}.")


def on_willow(out: Path) -> Path:
    say("1. The code stores one qubit in four, on Google's virtual machine of Willow.")
    waits = [0, "2us", "5us", "10us", "20us"]
    dataset = ad.run_experiment(
        CODE, "willow_pink", waits, sampler="qvm", repetitions=50_000, seed=1, out=out
    )
    comparison = ad.Comparison(dataset)
    rows = comparison.summary()
    show(rows, {"code": against_prediction(rows), "bare qubit": against_prediction(rows, "bare_")})
    say(comparison.conclusion())
    say(f"That gain is optimistic, and no win: Willow's calibration leaves {rows.optimistic[0]}.")
    say_how_it_held(comparison, "Google's noise model is not ours")
    return ad.write_report(comparison)


def as_a_vendor_gives_it(chip: ad.Device) -> ad.Device:
    return replace(
        chip,
        qubits={qubit: replace(values, **dict.fromkeys(UNKNOWN)) for qubit, values in chip.qubits.items()},
        couplers={pair: replace(values, zz_khz=None) for pair, values in chip.couplers.items()},
    )


def characterized(chip: ad.Device, sampler: ad.DeviceSampler, out: Path) -> ad.Device:
    say("\n2. A simulated chip has those terms, but its calibration does not. So we measure them.\n")
    measured = ad.characterize(as_a_vendor_gives_it(chip), QUBITS + ANCILLAS, sampler=sampler, out=out)
    first, second = chip.find(QUBITS[:2])
    for name, field in (("detuning", "detuning_khz"), ("slow noise", "detuning_spread_khz")):
        found, true = (getattr(device.qubits[first], field) for device in (measured, chip))
        say(f"   The {name} of qubit {QUBITS[0]} is measured as {found:.1f} kHz, and is {true:.1f} kHz.")
    found, true = (device.couplers[first, second].zz_khz for device in (measured, chip))
    say(f"   Its ZZ with qubit {QUBITS[1]} is measured as {found:.1f} kHz, and is {true:.1f} kHz.")
    return measured


def on_the_chip(measured: ad.Device, sampler: ad.DeviceSampler, out: Path) -> Path:
    say("\n3. The code runs on that chip, unprotected and then protected by an echo that it survives.")
    say("   The predictions know only what was measured. The bare qubit has an echo wherever one helps.")
    waits = [0, "5us", "10us", "20us", "30us", "45us", "60us"]
    for protection in ("none", "parity-echo"):
        ad.run_experiment(
            CODE, measured, waits, qubits=QUBITS, protection=protection, sampler=sampler, out=out
        )
    comparison = ad.Comparison(out)
    rows = comparison.summary()
    unprotected, protected = (rows[rows.protection == name] for name in ("none", "parity-echo"))
    fidelities = {
        "unprotected code": against_prediction(unprotected),
        "protected code": against_prediction(protected),
        "bare qubit": against_prediction(protected, "bare_"),
    }
    show(protected, fidelities)
    say("The gain is the protected code's fidelity less the bare qubit's.")
    worst = unprotected.fidelity.to_numpy().argmin()
    say(
        f"Unprotected, the code falls to {unprotected.fidelity.iloc[worst]:.2f}, where a guess scores 0.50. "
        f"Protected, it keeps {protected.fidelity.iloc[worst]:.2f} at that wait."
    )
    say(comparison.conclusion())
    say_how_it_held(comparison, "the measured values have errors of their own")
    return ad.write_report(comparison)


def main(out: Path) -> None:
    say("Every shot here is simulated. None is hardware data.\n")
    willow = on_willow(out / "willow")
    chip = ad.get_device("tunable_couplers")
    sampler = ad.DeviceSampler(chip, seed=1)
    measured = characterized(chip, sampler, out / "characterization")
    memory = on_the_chip(measured, sampler, out / "chip")
    say("\nThe reports have the plots, and say why a prediction missed:")
    for report in (willow, out / "characterization" / "report.html", memory):
        print(f"   {report}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/demo"))
