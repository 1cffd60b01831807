"""The FLIM paper's figures, and its claims beside our values."""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from owclink._support import checks, markup
from owclink._support.files import PathLike, write_text
from owclink._support.progress import offering_a_bar
from owclink.runtime.scheduler import Progress
from owclink.scenario import load_scenario
from owclink.studies import output, theory
from owclink.studies.execution.workers import Pool
from owclink.studies.maps import floor_map
from owclink.studies.paper.claims import ber_claims, geometry_claims
from owclink.studies.paper.curves import FLIM, simulate
from owclink.studies.paper.data import FIGURES, PaperData
from owclink.studies.results import Pictures, Result
from owclink.studies.runs import MAX_SYMBOLS
from owclink.studies.sweeps import columns_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MIN_SYMBOLS = 10**4

_TABLE_I_LEDS_M = [[0.01, 0.01, 3], [-0.01, 0.01, 3], [-0.01, -0.01, 3], [0.01, -0.01, 3]]


@dataclass(frozen=True, eq=False)
class Reproduction(PaperData, Result):
    """The claims, and the maps and curves behind them."""

    FILES: ClassVar[tuple[str, ...]] = (
        "result.json",
        "claims.md",
        "ber.csv",
        *(f"{name}.{suffix}" for name in FIGURES for suffix in ("png", "pdf")),
    )
    _TABLE_FILE: ClassVar[str] = "ber.csv"

    def to_markdown(self) -> str:
        """The table of claims."""
        rows = self._claim_rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [list(map(str.ljust, row, widths)) for row in rows]
        lines.insert(1, ["-" * width for width in widths])
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)

    def to_dict(self) -> dict[str, Any]:
        fields = {
            "symbols": self.symbols,
            "claims": [vars(claim) | {"holds": claim.holds} for claim in self.claims],
            "shortfall_db": self.shortfall_db,
            "points": self._points(),
        }
        return output.document("reproduce", self.scenario, fields)

    def table(self) -> dict[str, Any]:
        """The columns of ``ber.csv``."""
        return columns_of(self._points())

    def plot(self, path: PathLike | None = None, *, name: str = "ber") -> "Figure":
        """Draws ``"spectral_efficiency"``, ``"signal_spaces"``, ``"condition"`` or ``"ber"``."""
        from owclink._support.figures import save
        from owclink.studies.paper.pictures import draw

        return save(draw(self, checks.one_of("name", name, FIGURES)), path)

    def _write(self, path: Path) -> None:
        super()._write(path)
        write_text(path / "claims.md", self.to_markdown() + "\n")

    def _pictures(self) -> Pictures:
        return {name: partial(self.plot, name=name) for name in FIGURES}

    def _summary(self) -> str:
        header, *rows = self._claim_rows(no="no")
        return markup.table(rows, header)

    def _claim_rows(self, no: str = "**no**") -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("Claim", "Paper", "Ours", "Transmit axis", "Unit", "Holds")]
        for claim in self.claims:
            transmit = f"{claim.ours_transmit:.2f}".replace("nan", "")
            ours, holds = f"{claim.ours:.2f}", "yes" if claim.holds else no
            rows.append((claim.claim, f"{claim.paper:g}", ours, transmit, claim.unit, holds))
        return rows

    def _points(self) -> list[dict[str, Any]]:
        return [
            {"bpcu": curve.bits, "place": curve.place, **point.to_dict()}
            for curve in self.curves
            for point in curve.points
        ]


@offering_a_bar("Reproducing")
def reproduce(
    *,
    symbols: int = 10**7,
    seed: int = 1,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Reproduction:
    """Works out every result of the paper on the preset ``paper``, with ``symbols`` a BER point."""
    symbols = checks.whole("symbols", symbols, MIN_SYMBOLS, MAX_SYMBOLS)
    paper = load_scenario("paper", {"seed": seed})
    with Pool(workers, executor) as pool:
        curves = simulate(paper, symbols, pool, progress)
    square = paper.changed({"photodiodes.tilts_deg": None})
    receivers = {
        "square": square,
        "square, 2 cm": square.changed({"leds.positions_m": _TABLE_I_LEDS_M}),
        "perturbed": paper,
    }
    maps = {name: floor_map(scenario, workers=1) for name, scenario in receivers.items()}

    physical = theory.survey(paper.changed({"noise.ebn0_db": None, "modulation.order": 1}))
    easiest = next(c for c in curves if (c.name, c.bits, c.place) == (FLIM, 4, "centre"))
    shortfall_db = easiest.needs_db("transmit") - physical.first_state.ebn0_db("transmit")
    claims = [*geometry_claims(paper, maps), *ber_claims(curves)]
    return Reproduction(paper, symbols, claims, shortfall_db, maps, curves)
