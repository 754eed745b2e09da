"""Fields as the methods take them, checked and brought to one layout.

A field has the dimensions ``lat`` and ``lon``, and ``time`` (or ``year``) unless it is a climatology.
`climstat.prepare` gives exactly that; Datasets from elsewhere are checked here.
"""

from climstat.methods.fields.contents import (
    field_names,
    label_of,
    need_years,
    only_field,
    values_of,
    varies,
    years_of,
)
from climstat.methods.fields.domain import Domain
from climstat.methods.fields.layout import Collection, Data, as_fields, labelled
from climstat.methods.fields.template import Template

__all__ = [
    "Collection",
    "Data",
    "Domain",
    "Template",
    "as_fields",
    "field_names",
    "label_of",
    "labelled",
    "need_years",
    "only_field",
    "values_of",
    "varies",
    "years_of",
]
