"""The demo: the [4,1] code on Google's virtual machine, and then a whole study of a simulated chip.

Every shot is simulated. The datasets and their reports go into out/demo, or the folder that is given.
"""

import sys
import textwrap
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import pandas as pd

import cirq_adcodes as ad

CODE, CHIP = "leung-4-1", "tunable_couplers"
#: What a vendor's calibration does not give, apart from ZZ.
UNKNOWN = ("detuning_khz", "detuning_spread_khz", "parity_khz", "excited_population", "preparation_error")


def say(text: str = "") -> None:
    lines = [textwrap.fill(line, 110, subsequent_indent=" " * 3) for line in text.split("\n")]
    print("\n".join(lines), flush=True)


def show(rows: pd.DataFrame) -> None:
    def list_with_errors(value: str, error: str, sign: str = "") -> list[str]:
        return [f"{v:{sign}.4f}" + (f" ± {e:.4f}" if e else "") for v, e in rows[[value, error]].to_numpy()]

    table = {
        "wait": [f"{ns / 1000:g} µs" for ns in rows.wait_ns],
        "code": list_with_errors("fidelity", "stderr"),
        "predicted": list_with_errors("predicted_fidelity", "predicted_stderr"),
        "best bare qubit": list_with_errors("bare_fidelity", "bare_stderr"),
        "gain": list_with_errors("gain", "gain_stderr", "+"),
    }
    print(f"\n{pd.DataFrame(table).to_string(index=False, col_space=18)}\n")


def say_what_happened(rows: pd.DataFrame, cause_of_a_miss: str) -> None:
    show(rows)
    clear = rows[abs(rows.gain) > 3 * rows.gain_stderr]
    wins, losses = (clear.gain_joint_low > 0).sum(), (clear.gain_joint_high < 0).sum()
    say(f"Against the best of its own qubits, the code wins at {wins} of these waits and loses at {losses}.")
    missed = (rows.verdict == "inconsistent").any()
    verdict = (
        f"The prediction failed: {cause_of_a_miss}." if missed else "The prediction held, within its errors."
    )
    say(f"{verdict} The code's fidelity is off by at most {rows.residual.abs().max():.4f}.")


def run_on_willow(out: Path) -> Path:
    say("1. The code stores one qubit in four, on Google's virtual machine of Willow.")
    waits = [0, "2us", "5us", "10us", "20us"]
    dataset = ad.run_experiment(
        CODE, "willow_pink", waits, sampler="qvm", repetitions=50_000, seed=1, out=out
    )
    comparison = ad.Comparison(dataset)
    say_what_happened(comparison.summary(), "Google's noise model is not ours")
    say(f"Any gain here is optimistic: Willow's calibration leaves {comparison.summary().optimistic[0]}.")
    return ad.write_report(comparison)


def as_a_vendor_gives_it(chip: ad.Device) -> ad.Device:
    return replace(
        chip,
        qubits={qubit: replace(values, **dict.fromkeys(UNKNOWN)) for qubit, values in chip.qubits.items()},
        couplers={pair: replace(values, zz_khz=None) for pair, values in chip.couplers.items()},
    )


def study_a_chip(out: Path) -> None:
    chip = ad.get_device(CHIP)
    sampler = ad.DeviceSampler(chip, seed=1)
    ad.study(as_a_vendor_gives_it(chip), sampler=sampler, code=CODE, budget="5min", out=out)


def say_what_the_study_found(out: Path) -> None:
    rows = pd.read_csv(out / "results.csv")
    chip, measured = ad.get_device(CHIP), ad.get_device(out / "measured.toml")
    qubit = chip.find(rows.qubits[0])[0]
    found, true = (device.qubits[qubit].detuning_khz for device in (measured, chip))
    say(f"\n   It chose the qubits {rows.qubits[0]}, and the protection {rows.protection[0]}.")
    say(f"   It measured the first one's detuning as {found:.2f} kHz, and the truth is {true:.2f} kHz.")
    say_what_happened(rows, "that happens by chance to about one study in a hundred")


def main(out: Path) -> None:
    say("Every shot here is simulated. None is hardware data.\n")
    # The study takes longer, so it starts at once in a process of its own.
    with ProcessPoolExecutor(1) as pool:
        study = pool.submit(study_a_chip, out / "study")
        willow_report = run_on_willow(out / "willow")
        say(
            "\n2. A simulated chip has those terms, but its calibration does not. In five minutes of its "
            "time, a study measures some qubits, chooses how to protect the code, predicts the result, "
            "and runs it."
        )
        study.result()
    say_what_the_study_found(out / "study")
    say("\nThe reports have the plots:")
    for report in (willow_report, out / "study" / "report.html"):
        print(f"   {report}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "out/demo"))
