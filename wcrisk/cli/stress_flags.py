"""The flags that describe a stress test, in sets that its related commands share."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from wcrisk.cli import credit_model as credit
from wcrisk.cli.inputs import BookFiles
from wcrisk.cli.options import money_of, option, switch
from wcrisk.core.errors import InputError

if TYPE_CHECKING:
    from wcrisk.book.counterparties import Counterparties
    from wcrisk.book.exposures import Exposures

_AT_DEFAULT, _METHOD, _BASEL = "Loss at default", "Method", "Basel"
_method = partial(option, show_default=True, group=_METHOD)
_basel = partial(option, group=_BASEL)
# What --help lists of the credit model's flags.
COMMON = ("--read", "--copula", "--sectors", "--sector-correlation", "--default-scenarios")

Level = Annotated[float, option("--level", "The confidence level of CVaR and VaR.", "LEVEL", True)]
SystematicOnly = Annotated[
    bool, switch("--systematic-only", "Leave out the losses that count single defaults.", _METHOD)
]


@dataclass(frozen=True, kw_only=True)
class JumpFlags:
    """How values change with a default."""

    jumps: Annotated[
        list[str] | None,
        option(
            "--jump",
            "The change in a netting set's value at its default, as in CP06=7.5m. May be repeated.",
            "NAME=AMOUNT",
        ),
    ] = None
    values_at_default: Annotated[
        Path | None,
        option(
            "--values-at-default",
            "A second cube: the values at default of the netting sets that it holds.",
            "FILE",
            group=_AT_DEFAULT,
        ),
    ] = None

    def jump_keywords(self, files: BookFiles, exposures: "Exposures") -> dict[str, Any]:
        """Return the arguments ``jumps`` and ``values_at_default``, if they are given."""
        jumps: dict[str, float] = {}
        for text in self.jumps or ():
            name, _, size = (piece.strip() for piece in text.rpartition("="))
            if not name:
                raise InputError(
                    f"--jump takes NAME=AMOUNT, such as CP06=7.5m, but it is {text!r}."
                )
            if name in jumps:
                raise InputError(f"--jump names {name!r} twice. Give it one amount.")
            jumps[name] = money_of(size, "--jump", exposures.unit)
        keywords: dict[str, Any] = {"jumps": jumps} if jumps else {}
        if self.values_at_default is not None:
            keywords["values_at_default"] = files.read_exposures(
                self.values_at_default, "values-at-default"
            )
        return keywords


@dataclass(frozen=True, kw_only=True)
class LossFlags(JumpFlags):
    """What holds for every row of a grid, as it does for one stress test."""

    horizon: Annotated[float, option("--horizon", "Count defaults up to here.", "YEARS", True)] = (
        1.0
    )
    specific: Annotated[
        list[str] | None,
        option("--specific", "Allow any link to this name's default. May be repeated.", "NAME"),
    ] = None
    average_only: Annotated[
        bool, switch("--average-only", "Leave out the loss at default: average each exposure.")
    ] = False
    systematic_only: SystematicOnly = False
    deduction: Annotated[
        str,
        _method(
            "--deduction",
            "The expected loss that alpha deducts: that at EPE, each figure's own, or none.",
            "epe|own|none",
        ),
    ] = "epe"
    paths: Annotated[
        int | None, _method("--paths", "Simulate this many sets of defaults.", "N")
    ] = None
    seed: Annotated[int, _method("--seed", "Seeds the simulation.", "N")] = 0

    def loss_keywords(self, files: BookFiles, exposures: "Exposures") -> dict[str, Any]:
        """Return the arguments that `stress_test` and `stress_grid` share."""
        from wcrisk.core import checks

        return {
            "horizon": checks.positive(self.horizon, "--horizon"),
            "specific": self.specific or (),
            "total": not self.systematic_only,
            "deduction": self.deduction,
            "paths": self.paths,
            "seed": self.seed,
            **({"at_default": False} if self.average_only else {}),
            **self.jump_keywords(files, exposures),
        }


@dataclass(frozen=True, kw_only=True)
class LadderFlags(LossFlags):
    """One ladder: its level, its Gaussian link and its credit model."""

    level: Level = 0.999
    max_correlation: Annotated[
        float | None,
        option("--max-correlation", "The correlation of the Gaussian link. Default: 0.25.", "R"),
    ] = None
    copula: credit.Family = None
    dof: credit.Dof = None
    tau: credit.Tau = None
    sectors: credit.Sectors = None
    sector_correlation: credit.SectorCorrelation = None
    default_scenarios: credit.OwnScenarios = None

    def __post_init__(self) -> None:
        from wcrisk.core import checks

        checks.level(self.level, "--level")

    def keywords(
        self, files: BookFiles, exposures: "Exposures", counterparties: "Counterparties"
    ) -> dict[str, Any]:
        """Return the arguments of `stress_test` that these flags give."""
        keywords = self.loss_keywords(files, exposures) | {"level": self.level}
        if self.max_correlation is not None:
            keywords["max_correlation"] = self.max_correlation
        return keywords | {"model": self._model(files, counterparties)}

    def _model(self, files: BookFiles, counterparties: "Counterparties") -> Any:
        terms = {key: getattr(self, key) for key in ("dof", "tau", "sectors", "sector_correlation")}
        if self.default_scenarios is None:
            return credit.chosen_copula(counterparties, self.copula, **terms, files=files)
        credit.refuse_beside_scenarios(
            copula=self.copula, **terms, max_correlation=self.max_correlation
        )
        return files.default_scenarios(self.default_scenarios)


@dataclass(frozen=True, kw_only=True)
class StressFlags(LadderFlags):
    """A whole stress test: also its intervals, its reverse test, the market and Basel."""

    market: Annotated[
        Path | None,
        option(
            "--market",
            "Risk factors by scenario, to explain the tail. Default: ORE's scenariodata.",
            "FILE",
        ),
    ] = None
    order: Annotated[
        str,
        _method(
            "--order",
            "What ranks the scenarios for the copulas of --studies.",
            "exposure|expected_loss",
        ),
    ] = "exposure"
    target_alpha: Annotated[
        float,
        _method(
            "--target-alpha",
            "Find the correlation at which a Gaussian link gives this alpha.",
            "ALPHA",
        ),
    ] = 1.4
    even_grid: Annotated[
        int | None,
        _method(
            "--even-grid", "Space the credit states evenly, as Memartoluie et al. do.", "POINTS"
        ),
    ] = None
    overlap: Annotated[
        int,
        _method("--overlap", "For history: 10 if scenarios are ten-day moves, taken daily.", "N"),
    ] = 1
    discount_factors: Annotated[
        Path | None,
        _basel(
            "--discount-factors", "Undo a cube's discounting, as with ORE's curves.csv.", "FILE"
        ),
    ] = None
    discount_column: Annotated[
        str | None,
        _basel("--discount-column", "The curve in that file, such as EUR.", "NAME"),
    ] = None
    pd_floor: Annotated[
        bool, switch("--pd-floor", "Floor PDs at 0.05% in IRB capital.", _BASEL)
    ] = False

    def __post_init__(self) -> None:
        from wcrisk.core import checks

        super().__post_init__()
        checks.count(self.overlap, "--overlap")
        if self.discount_column is not None and self.discount_factors is None:
            raise InputError(
                "--discount-column names a curve of --discount-factors. Give that too."
            )

    def keywords(
        self, files: BookFiles, exposures: "Exposures", counterparties: "Counterparties"
    ) -> dict[str, Any]:
        """Return the arguments of `stress_test` that these flags give."""
        keywords = super().keywords(files, exposures, counterparties)
        if self.discount_factors is not None:
            keywords["discount_factors"] = files.discount_factors(
                self.discount_factors, self.discount_column, exposures
            )
        return keywords | {
            "market": files.market(self.market, exposures, self.horizon),
            "order": self.order.replace("-", "_"),
            "target_alpha": self.target_alpha,
            "even_grid": self.even_grid,
            "overlap": self.overlap,
            "pd_floor": self.pd_floor,
        }
