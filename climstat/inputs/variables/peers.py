"""Which field of a scorecard each file of peers is about, whatever either calls it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, NoReturn

from climstat.common.labels import field_title, listing, reduction_noun
from climstat.common.peers import Peers
from climstat.common.sections import is_section
from climstat.errors import ClimstatError
from climstat.inputs.request.variable import ZONAL_SUFFIX, Variable
from climstat.inputs.variables.aliases import QUANTITIES, level_in_name, quantity_of, rank_by_name

if TYPE_CHECKING:
    import xarray as xr

#: The PCMDI Metrics Package's names for the fields that CMIP has no name for.
_PCMDI_NAMES = {"rt": "toa_net", "rstcre": "swcre", "rltcre": "lwcre"}


class _Meaning(NamedTuple):
    quantity: str
    hpa: float | None


def _meaning(name: str, hpa: float | None) -> _Meaning:
    """The CMIP name and the level.

    >>> _meaning("Z500", None), _meaning("PRECT", None).quantity
    (_Meaning(quantity='zg', hpa=500.0), 'pr')
    """
    name = _PCMDI_NAMES.get(name, name).removesuffix(ZONAL_SUFFIX)
    hpa = hpa or level_in_name(name)
    for cmip_name in (quantity.names[0] for quantity in QUANTITIES):
        if rank_by_name(Variable(cmip_name, (cmip_name,), hpa), name) is not None:
            return _Meaning(cmip_name, hpa)
    return _Meaning(name.lower().removesuffix(f"{hpa:g}" if hpa else ""), hpa)


def check_peers(peers: Sequence[Peers], variables: Sequence[Variable]) -> None:
    """Refuse, before any run is read, peers that have none of the fields that were asked for."""
    held = [_meaning(each.name, each.hpa) for each in peers]
    for variable in variables:
        wanted = _meaning(variable.name, variable.level_hpa)
        # Where no level is asked for, the runs' files may yet tell one.
        if any(own.quantity == wanted.quantity and wanted.hpa in (None, own.hpa) for own in held):
            return
    if peers and variables:
        _refuse(peers, [each.name + ("" if each.zonal else each.level_as_typed) for each in variables])


def match_peers(peers: Sequence[Peers], result: "xr.Dataset") -> list[Peers]:
    """The same peers, each with the ``field`` of the scorecard that it is about, if there is one."""
    names = [str(name) for name in result["field"].values]
    observed = {name: result[f"observed_{name}"] for name in names if f"observed_{name}" in result}
    if not observed:
        raise ClimstatError("--peers compares errors, and so needs observations", "Add --obs")
    matched = []
    for each in peers:
        fields = [name for name, own in observed.items() if _is_about(each, name, own)]
        matched += [replace(each, field=name) for name in fields] or [each]
    if peers and not any(each.field for each in matched):
        _refuse(peers, [_title(name, own) for name, own in observed.items()])
    return matched


def _is_about(peers: Peers, name: str, observed: "xr.DataArray") -> bool:
    hpa = observed.attrs.get("climstat_hpa")
    meaning = _meaning(name, float(hpa) if hpa else None)
    if meaning != _meaning(peers.name, peers.hpa) or peers.reduction != reduction_noun(observed.attrs):
        return False
    if peers.is_section is None:
        # The bundle has some sections. A field on pressure levels that names no level is one of them.
        quantity = quantity_of(meaning.quantity)
        return quantity is None or is_section(observed) == (quantity.on_levels and not meaning.hpa)
    return peers.is_section == is_section(observed)


def _title(name: str, observed: "xr.DataArray") -> str:
    reduction = reduction_noun(observed.attrs)
    kinds = ["a section"] * is_section(observed) + [reduction] * (reduction != "means")
    return field_title(name, observed.attrs) + (f" ({listing(kinds)})" if kinds else "")


def _refuse(peers: Sequence[Peers], fields: Sequence[str]) -> NoReturn:
    paths = listing(dict.fromkeys(each.path for each in peers), 2)
    held = listing(dict.fromkeys(each.title for each in peers))
    raise ClimstatError(
        f"{paths}: the peers' field is {held}, but the scorecard's is {listing(fields)}",
        "Give --peers a file of the same field and level; if only the name differs, rename your field, as in "
        "--var pr=rain",
    )
