"""Where the scripts put their tables and plots."""

import os
import re
import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import cirq_adcodes as ad
from cirq_adcodes.support.table_text import format_cell

ROOT = Path(__file__).parents[1]


def hardware_data(page: str) -> Path:
    """The folder of published measurements. Without one, the script ends."""
    if "ADCODES_HARDWARE_DATA" not in os.environ:
        print("ADCODES_HARDWARE_DATA is not set, so", page, "stays as it is.")
        sys.exit()
    return Path(os.environ["ADCODES_HARDWARE_DATA"])


def save_table(name: str, table: pd.DataFrame) -> pd.DataFrame:
    table.to_csv(ROOT / "data" / f"{name}.csv", index=False, float_format="%.10g")
    return table


def save_plot(name: str, figure: Figure) -> None:
    ad.save_plot(figure, ROOT / "docs" / "figures" / f"{name}.png")


def markdown(table: pd.DataFrame) -> str:
    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(format_cell, row)) + " |" for row in rows)


def fill(page: str, name: str, content: str | pd.DataFrame) -> None:
    """Replaces what stands between <!-- name --> and <!-- end --> in a page."""
    path, text = ROOT / page, content if isinstance(content, str) else markdown(content)
    pattern = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    filled, count = pattern.subn(lambda match: f"{match[1]}{text}\n{match[2]}", path.read_text("utf-8"))
    if count != 1:
        raise ValueError(f"{page} has no place for {name}.")
    path.write_text(filled, "utf-8")
