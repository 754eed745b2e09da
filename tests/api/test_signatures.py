import inspect
import pydoc
import re

import pytest

import climstat

NAMES = [name for name in climstat.__all__ if name != "__version__"]


@pytest.mark.parametrize("name", NAMES)
def test_help_is_readable(name):
    text = pydoc.render_doc(getattr(climstat, name), renderer=pydoc.plaintext)
    text = text.partition("Data and other attributes")[0]  # which ends the help of any dataclass
    assert not re.search(r"collections\.abc|xarray\.core| at 0x|<class |typing\.|Unpack", text)
    assert max(map(len, text.splitlines())) <= 120


def test_a_signature_keeps_its_names_and_defaults():
    assert str(inspect.signature(climstat.alpha)) == (
        "(data=None, *, shape=None, periodic=False, season=None, workers=Workers(),\n        **data_options)"
    )


def test_the_defaults_that_are_shown_work():
    bound = inspect.signature(climstat.Workers).bind()
    bound.apply_defaults()
    assert list(climstat.Workers(**bound.arguments).map("Negating", abs, [-3])) == [3]


def test_the_package_lists_its_exports():
    assert dir(climstat) == sorted(climstat.__all__) == sorted([*climstat._HOMES, "__version__"])
    unnamed = {name for name in NAMES if not re.search(rf"\b{name}\b", climstat.__doc__)}
    assert unnamed == {"ClimstatError", "Workers", "save_cmec"}
