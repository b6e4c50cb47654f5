"""Turns the CSV of bench/run into Markdown tables and a chart.

Usage: report.py FIGURES.csv CHART.svg
"""

import csv
import math
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

KINDS = {
    "stretched": ", stretched",
    "nodes": ", nodes",
    "ghosts": ", ghosts",
    "avx2": ", AVX2",
}
PEERS = {"MKL": "#0072b2", "FFTW": "#e69f00", "ducc0": "#009e73"}


@dataclass
class Timing:
    """One solver on one number of threads."""

    seconds: float
    stages: list[float]
    setup: float
    workspace: float
    error: float


@dataclass
class Case:
    """One problem, with each solver's timings by ascending threads."""

    size: list[int]
    faces: str
    kind: str
    solvers: dict[str, list[Timing]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """Such as `256³ NN-NN-DD, nodes`."""
        is_cube = len(set(self.size)) == 1
        size = f"{self.size[0]}{'²³'[len(self.size) - 2]}" if is_cube else " × ".join(map(str, self.size))
        return f"{size} {self.faces}{KINDS.get(self.kind, '')}"

    @property
    def ours(self) -> list[Timing]:
        """The timings of ppsolve."""
        return self.solvers["avx2" if self.kind == "avx2" else "ppsolve"]

    def against(self, solver: str) -> list[float]:
        """That solver's times over ours, if it ran."""
        return [a.seconds / b.seconds for a, b in zip(self.solvers.get(solver, []), self.ours, strict=False)]


def read(path: Path) -> list[Case]:
    """Group the lines by problem."""
    cases: dict[tuple[str, str, str], Case] = {}
    for size, faces, kind, solver, _threads, *words in csv.reader(path.read_text().splitlines()):
        case = cases.setdefault((size, faces, kind), Case(list(map(int, size.split("x"))), faces, kind))
        seconds, *stages, setup, workspace, error = map(float, words)
        case.solvers.setdefault(solver, []).append(Timing(seconds, stages, setup, workspace, error))
    return list(cases.values())


def joined(values: Iterable[float], style: str) -> str:
    """One figure for each number of threads."""
    return " / ".join(format(value, style) for value in values if not math.isnan(value))


def table(header: str, rows: Iterable[list[str]]) -> None:
    """Print a table whose columns after the first hold figures."""
    print(f"\n| {header} |\n|---|{'--:|' * header.count('|')}")
    for row in rows:
        print("|", " | ".join(row), "|")


def speed_row(case: Case) -> list[str]:
    """Our time, and our speed against the peers and against ourselves."""
    first, last = case.ours[0], case.ours[-1]
    errors = [case.solvers[name][-1].error for name in ("ppsolve", "FFTW") if name in case.solvers]
    return [
        case.name,
        f"{first.seconds / math.prod(case.size) * 1e9:.1f}",
        *(joined(case.against(peer), ".1f") for peer in PEERS),
        f"{first.seconds / last.seconds:.2f}",
        joined((1 / ratio for ratio in case.against("f32")), ".2f"),
        joined(errors, ".0e"),
    ]


def limits_row(case: Case) -> list[str]:
    """Where one thread's time goes, and how far it is from the machine's limits."""
    first = case.ours[0]
    return [
        case.name,
        *(f"{stage / sum(first.stages):.0%}" for stage in first.stages),
        *(joined((1 / ratio for ratio in case.against(limit)), ".1f") for limit in ("memory", "arithmetic")),
        f"{first.setup / first.seconds:.2f}",
        joined((timing.workspace for timing in case.ours), ".3f"),
    ]


def draw(cases: list[Case], path: Path) -> None:
    """Draw our speed against each peer, on the fewest threads and the most."""
    mpl.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 9})
    figure = Figure(figsize=(8, 1.2 + 0.22 * len(cases)), layout="constrained")
    axes = figure.subplots()
    for peer, colour in PEERS.items():
        timed = [(row, case.against(peer)) for row, case in enumerate(cases) if peer in case.solvers]
        for index, face, label in ((0, colour, peer), (-1, "none", f"{peer}, threaded")):
            speeds, rows = [ratios[index] for _, ratios in timed], [row for row, _ in timed]
            axes.plot(speeds, rows, "o", color=colour, markerfacecolor=face, label=label)
    axes.axvline(1, color="black", linewidth=1)
    axes.set_yticks(range(len(cases)), [case.name for case in cases])
    axes.set(xlim=(0, None), ylim=(len(cases), -1), xlabel="the peer's time over ppsolve's")
    axes.grid(color="0.9")
    figure.legend(loc="outside upper center", ncols=len(PEERS), frameon=False)
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def main() -> None:
    """Print the tables and write the chart."""
    cases = read(Path(sys.argv[1]))
    table(
        "problem | ns a point | MKL | FFTW + Thomas | ducc0 | threads | f32 | error: ours / FFTW's",
        map(speed_row, cases),
    )
    table(
        "problem | forward | tridiagonal | backward | memory limit | arithmetic limit | set-up | workspace",
        (limits_row(case) for case in cases if "memory" in case.solvers),
    )
    options = {"low": "`memory=low`", "rustfft": "`fft=rustfft`"}
    table(
        "option | time | workspace",
        (
            [f"{case.name}, {label}", joined(case.against(name), ".2f"), f"{timings[-1].workspace:.3f}"]
            for case in cases
            for name, label in options.items()
            if (timings := case.solvers.get(name))
        ),
    )
    draw([case for case in cases if PEERS.keys() & case.solvers.keys()], Path(sys.argv[2]))


main()
