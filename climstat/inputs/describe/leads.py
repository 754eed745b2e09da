"""The steps of a forecast that has a dimension of leads, once the user's choice is known."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from climstat.errors import ClimstatError
from climstat.inputs.describe.headers import Header
from climstat.inputs.time.decoding import Leads, Stamps
from climstat.labels import listing


def at_valid_times(header: Header, select: Mapping[str, str]) -> Header:
    """The steps are the starts at one lead; or, if there is one start and no lead is chosen, its leads."""
    stamps = header.stamps
    if stamps is None or (leads := stamps.leads) is None:
        return header
    labels = header.other_dims[leads.dim]
    wanted = select.get(leads.dim)
    if wanted == "mean":
        return replace(header, stamps=_over_all_leads(stamps, leads))
    if wanted is None and len(leads.at) == 1:
        bounds = None if leads.bounds is None else leads.bounds[0]
        return replace(
            header,
            time_dim=leads.dim,
            stamps=replace(stamps, at=leads.at[0], bounds=bounds, lead=leads.dim, leads=None),
            other_dims={dim: own for dim, own in header.other_dims.items() if dim != leads.dim},
        )
    for position, label in enumerate(labels):
        if wanted is not None and _is_same_number(label, wanted):
            return replace(header, stamps=stamps.of_lead(leads, position))
    cause = (
        f"has forecasts at several leads, {leads.dim!r}"
        if wanted is None
        else f"has no {leads.dim} = {wanted}"
    )
    raise ClimstatError(
        f"{header.where}: it {cause} (values: {listing(labels)})",
        f"Choose one, as in --select {leads.dim}={labels[0]}",
    )


def _over_all_leads(stamps: Stamps, leads: Leads) -> Stamps:
    """A mean over the leads stands for all the time that they cover."""
    moments = leads.at if leads.bounds is None else leads.bounds.reshape(len(leads.at), -1)
    bounds = np.stack([moments.min(axis=1), moments.max(axis=1)], axis=1)
    return replace(stamps, at=bounds.mean(axis=1), bounds=bounds, leads=None)


def _is_same_number(label: str, wanted: str) -> bool:
    try:
        return math.isclose(float(label), float(wanted), rel_tol=1e-6)
    except ValueError:
        return False
