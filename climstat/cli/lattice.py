"""What the commands that work on the GMRF's lattice share."""

from typing import Any

from climstat.inputs.request.demands import CellLimit, Demands


def demands(params: dict[str, Any]) -> Demands:
    """A masked lattice is factorised, unless alpha is given."""
    from climstat.methods.gmrf.alpha import MAX_MASKED_CELLS

    limit = CellLimit(MAX_MASKED_CELLS, "for a masked lattice", shared=False, of_masked_lattice=True)
    return Demands(copies=2 if "shape" in params else 3, limit=None if params.get("alpha") else limit)
