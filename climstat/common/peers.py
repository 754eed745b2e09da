"""The errors of other models, as `inputs` reads them and as a scorecard is compared with them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from climstat.common.regions import Region


class Years(NamedTuple):
    """Those of the models and of the observations, such as ``1981-2005``. Each is empty if it is unknown."""

    models: str = ""
    observed: str = ""

    @classmethod
    def parse(cls, years_compared: str) -> "Years":
        """From a scorecard's attribute of that name.

        >>> Years.parse("1981-2005 against a climatology"), Years.parse("2001").observed
        (Years(models='1981-2005', observed=''), '2001')
        """
        spans = [span.replace("a climatology", "") for span in years_compared.split(" against ")]
        return cls(*(span.removeprefix(" or ").removesuffix(" or ") for span in (spans[0], spans[-1])))


class Member(NamedTuple):
    """One ensemble member of one model."""

    model: str
    variant: str
    unit: str
    """That of its RMSE."""


@dataclass(frozen=True)
class Peers:
    """What one file holds of one field, against one reference product."""

    path: str
    name: str
    """The file's name for the field."""
    rmse: Mapping[tuple[str, str], Mapping[Member, float]]
    """By season and region."""
    regions: Mapping[str, Region | str]
    """The definition of each; or, from a CMEC bundle, its ``region_extent``. Any other is left out."""
    hpa: float | None = None
    is_section: bool | None = False
    """None if the file does not tell."""
    reduction: str = "means"
    reference: str = ""
    years: Years = field(default_factory=Years)
    grid: tuple[float, float] | None = None
    """The spacing in latitude and in longitude, if the file tells it."""
    observed_sd: Mapping[tuple[str, str], float] = field(default_factory=dict)
    """The reference's standard deviation in space, by season and region, where the file has it."""
    remarks: tuple[str, ...] = ()
    """What is to be noted if these peers are used."""
    field: str | None = None
    """The field of a scorecard that they have been matched with."""

    @property
    def title(self) -> str:
        """The field in words."""
        level = f" at {self.hpa:g} hPa" if self.hpa else ""
        return self.name + level + ("" if self.reduction == "means" else f" ({self.reduction})")
