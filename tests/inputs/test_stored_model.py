"""The data options, applied to a stored surrogate model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from climstat.inputs.prepare import selection_of
from climstat.inputs.stored_model import narrowed
from tests.inputs.synthetic import in_files, on_grid, refusal

TRAINING = 280 + np.arange(12.0).reshape(2, 2, 3)


def model(samples_per_year=1, **attrs):
    """Synthetic, with only what narrowing needs."""
    data = on_grid(TRAINING, "training", dims="sample", lon=(330, 340, 350), **attrs)
    bounds = {
        f"{axis}_bnds": ((axis, "bnds"), data[axis].values[:, None] + [-5, 5]) for axis in ("lat", "lon")
    }
    data = data.assign(loading=data["training"]).assign_coords(bounds)
    return data.assign_attrs(field_name="tas", season="JJA", samples_per_year=samples_per_year)


def with_options(stored, each_month=False, **options):
    return narrowed(stored, selection_of(options), each_month, "model.nc")


def test_options_that_name_what_the_model_is_change_nothing():
    stored = model(3, climstat_reduce="max")
    assert with_options(stored, True, var="tas", season="JJA", reduce="max") is stored
    other = on_grid()
    assert with_options(other, period="2001:2002") is other


@pytest.mark.parametrize(
    "option", [{"var": "pr"}, {"season": "DJF"}, {"reduce": "max"}, {"each_month": True}, {"period": "1:2"}]
)
def test_options_that_only_a_new_fit_could_obey_are_refused(option):
    name = next(iter(option)).replace("_", "-")
    assert f"--{name} was settled when this model was fitted" in refusal(with_options, model(), **option)


def test_a_region_is_cut_out_and_the_modes_go():
    found = with_options(model(), lat="5:10", lon="-20:-10")
    assert_allclose(found["training"], TRAINING[:, 1:, 1:])
    assert (found["lon"].values.tolist(), found["lon_bnds"].values.tolist()) == (
        [-20, -10],
        [[-25, -15], [-15, -5]],
    )
    assert "loading" not in found


def test_a_mask_leaves_the_other_cells_missing(tmp_path):
    keep = np.array([[1, 0, 1], [0, 1, 1]])
    (path,) = in_files(tmp_path, on_grid(keep, "sea", "1", lon=(330, 340, 350))).files
    assert_allclose(with_options(model(), mask=path)["training"], np.where(keep, TRAINING, np.nan))


@pytest.mark.parametrize(("kind", "offset"), [("on_scale", -459.67), ("difference", 0)])
def test_another_unit_shifts_no_difference(kind, offset):
    found = with_options(model(units_metadata=f"temperature: {kind}"), units="fahrenheit")["training"]
    assert_allclose(found, 1.8 * TRAINING + offset)
    assert (found.attrs["units"], "standard_name" in found.attrs) == ("degF", False)
    assert "cannot convert 'K' to 'm'" in refusal(with_options, model(), units="m")


def test_the_standard_name_of_precipitation_follows_its_unit():
    found = with_options(model(units="mm/day", standard_name="lwe_precipitation_rate"), units="kg m-2 s-1")
    assert found["training"].attrs["standard_name"] == "precipitation_flux"


def test_the_option_is_left_out_and_the_unit_is_corrected():
    assert "Leave it out" in refusal(with_options, model(), season="DJF", units="m")
    assert "Check --units" in refusal(with_options, model(), units="m")
    assert_allclose(with_options(model(), units="degC")["training"], TRAINING - 273.15)
