"""Small synthetic GRIB files, written with ecCodes from its own templates."""

import numpy as np
import pytest

eccodes = pytest.importorskip("eccodes")

#: Two rows, at 10°N and on the equator, of three points from 0° to 20°E.
GRID = {
    "Ni": 3,
    "Nj": 2,
    "latitudeOfFirstGridPointInDegrees": 10,
    "latitudeOfLastGridPointInDegrees": 0,
    "longitudeOfFirstGridPointInDegrees": 0,
    "longitudeOfLastGridPointInDegrees": 20,
    "iDirectionIncrementInDegrees": 10,
    "jDirectionIncrementInDegrees": 10,
}


def message(values=280.0, edition=2, name="2t", date=20010101, template=None, **keys):
    """``values`` may be a function of the latitudes and longitudes. The keys are set in their order."""
    handle = eccodes.codes_grib_new_from_samples(template or f"regular_ll_sfc_grib{edition}")
    named = {"shortName": name} if name else {}
    for key, value in (({} if template else GRID) | named | {"dataDate": date, "dataTime": 0} | keys).items():
        eccodes.codes_set(handle, key, value)
    if callable(values):
        values = values(*(eccodes.codes_get_array(handle, key) for key in ("latitudes", "longitudes")))
    if values is not None:
        values = np.zeros(eccodes.codes_get(handle, "numberOfPoints") if template else 6) + values
        eccodes.codes_set(handle, "bitsPerValue", 24)
        eccodes.codes_set(handle, "missingValue", 1e30)
        eccodes.codes_set(handle, "bitmapPresent", int(np.isnan(values).any()))
        eccodes.codes_set_values(handle, np.nan_to_num(values, nan=1e30))
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def year_of(values=280.0, year=2001, **keys):
    """Twelve messages, dated on the first of each month."""
    return [message(values, date=10_000 * year + 100 * month + 1, **keys) for month in range(1, 13)]


def grib_file(path, *messages):
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(b"".join(messages))
    return path
