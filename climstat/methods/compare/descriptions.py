"""Each field by itself: the size of its residuals, and whether its steps are independent."""

from typing import NamedTuple

import numpy as np

from climstat.engine.compare.persistence import ljung_box, prewhitened
from climstat.methods.compare.pairing import Inputs
from climstat.methods.compare.words import LEVEL
from climstat.notes import Notes

#: Steps are called dependent if the Ljung–Box test rejects in this share of the cells, four times chance.
_DEPENDENT_SHARE = 0.2


class Descriptions(NamedTuple):
    """The first three are (field, cell), and the others have an entry for each field."""

    mean: np.ndarray
    sd: np.ndarray
    ljung_box_p: np.ndarray
    ljung_box_rejected: np.ndarray
    """The share of the cells; NaN if none can be tested."""
    rmse: np.ndarray


def describe_fields(inputs: Inputs, prewhiten: bool, notes: Notes) -> Descriptions:
    """The mean and standard deviation through time are figure 1 of Li and Smerdon (2012)."""
    mean = inputs.values.mean(axis=1)
    sd = inputs.values.std(axis=1)
    rmse = np.sqrt((mean**2 + sd**2) @ inputs.domain.weights)

    tested = prewhitened(inputs.values) if prewhiten else inputs.values
    p_values = np.array([ljung_box(field) for field in tested])
    rejected = (p_values < LEVEL).mean(axis=1)
    rejected[np.isnan(p_values).all(axis=1)] = np.nan
    if (rejected > _DEPENDENT_SHARE).any():
        notes.note(
            f"Ljung-Box finds dependent steps in up to {np.nanmax(rejected):.0%} of cells; the verdict "
            "allows for that, but the paper's p-values are then not independent, see --prewhiten"
        )
    return Descriptions(mean, sd, p_values, rejected, rmse)
