"""Reading a covariate: one yearly series, from a table or from any dataset that has area means."""

import xarray as xr

from climstat.common.labels import listing
from climstat.common.notes import Notes
from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import LAND_FRACTIONS
from climstat.inputs.describe.scan import field_names
from climstat.inputs.request.covariate_files import CovariateFile
from climstat.inputs.request.selection import Selection
from climstat.inputs.request.variable import Variable
from climstat.inputs.series import read_series, with_series_placed
from climstat.inputs.tables.csv_files import read_yearly_series

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")


def read_covariate(named: CovariateFile) -> xr.DataArray:
    """A series along ``year``. Maps give their area mean, and months the mean of each whole year."""
    files = named.source.files
    if len(files) == 1 and files[0].suffix.lower() in _TABLE_SUFFIXES:
        return read_yearly_series(files[0], named.variable)
    source = with_series_placed(named.source)
    name = named.variable
    if not name:
        names = [path.rpartition("/")[2] for path in field_names(source)]
        names = [each for each in names if each.lower() not in LAND_FRACTIONS]
        if len(names) != 1:
            raise ClimstatError(
                f"{source}: a covariate is one series, and this has {listing(names) or 'none'}",
                "Name one, as in --covariate FILE:NAME",
            )
        (name,) = names
    try:
        found = read_series([source], [], Selection(var=(Variable(name, (name,)),)), [], [], [])
    except ClimstatError as error:  # its remedy may name an option that applies only to the members
        raise ClimstatError(
            error.cause, "Give --covariate FILE:NAME a variable with dates, or a CSV file of years and values"
        ) from error
    series = found.runs[source.label].fields[name]
    if series.years is None:
        raise ClimstatError(f"{source}: {name} is a climatology", "Give --covariate a value for each year")
    # A covariate needs no unit, so the reader's remarks on that would only distract.
    remarks = {kind: _without_units(lines) for kind, lines in found.remarks.items()}
    attrs = {"source": str(source), "units": series.unit} | Notes().absorb(remarks).as_attrs()
    return xr.DataArray(series.values[:, 0], {"year": series.years}, "year", name, attrs)


def _without_units(lines: str) -> str:
    return "\n".join(line for line in lines.splitlines() if "has no units" not in line)
