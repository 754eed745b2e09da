"""Reading datasets by the data options, for the commands and the exported functions alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Union

from climstat.common.regions import Region
from climstat.inputs.request.datasets import Source, with_unique_labels
from climstat.inputs.request.demands import NO_DEMANDS, Demands
from climstat.inputs.request.season import Season
from climstat.inputs.request.selection import Selection
from climstat.parallel.tasks import Workers

if TYPE_CHECKING:
    import xarray as xr

    from climstat.inputs.frame import Frame
    from climstat.inputs.load import ObservedSeasons
    from climstat.methods.fields import Data

Reference = tuple["xr.Dataset", "Frame"]
Observations = Union[Reference, "ObservedSeasons"]


@dataclass(frozen=True)
class Job:
    """The shared options, parsed."""

    selection: Selection
    seed: int
    workers: Workers
    observations: Observations | None = None
    """Already read, when a recipe's runs share them."""
    demands: Demands = NO_DEMANDS

    def reference(
        self, sources: Sequence[Source], others: Sequence[Source] = (), **reading: bool
    ) -> Reference:
        from climstat.inputs.frame import Reading
        from climstat.inputs.load import read_reference

        wanted = Reading(demands=self.demands, **reading)
        return read_reference(with_unique_labels(sources), self.selection, wanted, others, self.workers)

    def observed(self, obs: Sequence[Source], runs: Sequence[Source]) -> Reference:
        """The observations, and the frame that they set for other datasets."""
        if isinstance(self.observations, tuple):
            return self.observations
        return self.reference(obs, runs, observed=True)

    def observed_by_season(
        self,
        obs: Sequence[Source],
        runs: Sequence[Source],
        seasons: Sequence[Season],
        regions: Sequence[Region],
        *,
        observed: bool = True,
    ) -> "ObservedSeasons":
        """The same in several seasons; by default, in the usual ones that they can supply.

        `read_observed` explains the keyword.
        """
        from climstat.inputs.load import ObservedSeasons, read_observed

        if isinstance(self.observations, ObservedSeasons):
            return self.observations
        return read_observed(
            obs,
            self.selection,
            seasons,
            regions,
            runs,
            self.workers,
            self.demands,
            observed=observed,
        )

    def against(
        self, obs: Sequence[Source], runs: Sequence[Source]
    ) -> tuple[dict[str, "Data"], "xr.Dataset"]:
        """Runs, to be read when needed, and the observations on whose grid they will be."""
        from climstat.inputs.load import readers_of

        observed, frame = self.observed(obs, runs)
        return dict(readers_of(runs, frame.read, self.workers)), observed

    def members(self, sources: Sequence[Source], each_month: bool) -> dict[str, "Data"]:
        """The samples of a surrogate, on the grid of the first dataset."""
        first, frame = self.reference(
            sources[:1], sources[1:], each_month=each_month, members=True, gaps=True
        )
        return {source.label: partial(frame.read, source) if i else first for i, source in enumerate(sources)}

    def compared(
        self, sources: Sequence[Source], target: Source | None, regions: Any
    ) -> tuple[dict[str, "Data"], "xr.Dataset | None", Any]:
        """The fields, the target and the regions to compare, on the grid of the target or the first field.

        ``regions`` are read if they are as `parse_map_or_region` gives them.
        """
        from climstat.inputs.analysis_grid import map_on, regions_named

        named = regions_named(regions) if isinstance(regions, str | tuple) else []
        others = sources if target else sources[1:]
        reference, frame = self.reference([target or sources[0]], others, observed=bool(target))
        fields: dict[str, Data] = {} if target else {sources[0].label: reference}
        fields |= {source.label: partial(frame.read, source) for source in others}
        chosen = named or (map_on(frame.grid, *regions) if isinstance(regions, tuple) else regions)
        return fields, reference if target else None, chosen
