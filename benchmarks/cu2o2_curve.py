"""Draw the energies of Cu2O2(2+) from their table in docs/explanation/paper.md."""

import re
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

DOCS = Path(__file__).parents[1] / "docs"
KCAL = 627.5095


def main():
    page = (DOCS / "explanation/paper.md").read_text(encoding="utf-8")
    table = re.search(r"^\| F \| Λ-CI \| Mk-MRCCSD .*?\n\n", page, re.M | re.S)[0]
    names, _, *rows = (
        line.split("|")[1:6] for line in table.replace("−", "-").strip().splitlines()
    )
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes, path = figure.subplots(), [int(row[0]) for row in rows]
    for column in range(1, len(names)):
        cells = [f"{row[column]} ± 0".split("±")[:2] for row in rows]
        energies, uncertainties = KCAL * np.array(cells, dtype=float).T
        label, bars = names[column].strip(), uncertainties if uncertainties.any() else None
        axes.errorbar(path, energies - energies[-1], bars, marker="o", capsize=3, label=label)
    axes.axhline(0, color="0.7", lw=1, zorder=0)
    axes.set(xlabel="F, from bis-oxo to peroxo / %", ylabel="Energy above F = 100 / kcal/mol")
    axes.legend(frameon=False)
    figure.savefig(DOCS / "pictures/cu2o2_curve.png", dpi=110)


if __name__ == "__main__":
    main()
