"""The reader: every command of ``cases.csv``, each of which release 1.0.0 or 1.1.0 got wrong."""

import contextlib
import csv
import io
import shlex
from decimal import Decimal

from climstat.cli.main import run
from validation.harness import DATA, Row

CASES = DATA.parent / "cases"
#: The folder of each table, from which its commands run, and what its files are.
TABLES = {
    CASES: "files that are easy to misread",
    CASES / "release-1.1": "climatologies and other files that modelling centres keep",
}
#: The tables' limits for these files are nominal ones, which the files' own values pass. These replace them.
OWN_LIMITS = {
    # CDO's range of the annual means.
    "prepare salinity-ppt.nc --units psu": {"minimum": "34.83", "maximum": "35.17"},
    # The range of the liquid and the frozen part together. The table's 3 mm/day is their global mean.
    "prepare eamxx-2023.nc --var pr": {"minimum": "0.5195", "maximum": "4.2500"},
}


def outcome(command, folder):
    """The exit code, the rows of the table, and what went to standard error."""
    out = io.StringIO()
    err = io.StringIO()
    with contextlib.chdir(folder), contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = run([*shlex.split(command), "--format", "csv"])
    return code, list(csv.DictReader(io.StringIO(out.getvalue()))), err.getvalue()


def gives_the_value(case, table):
    """The limits hold to the digits that are given, and whole numbers to a part in a thousand."""
    (row,) = table
    found = [
        float(row[name]) for name in row if name in ("minimum", "maximum") or name.startswith("mean_bias")
    ]
    if case["cells"] and row["cells"] != case["cells"]:
        return False
    if not case["minimum"]:
        return True
    low, high = Decimal(case["minimum"]), Decimal(case["maximum"])
    slack = min(10.0 ** low.as_tuple().exponent, 1e-3 * float(max(abs(low), abs(high), 1)))
    return float(low) - slack <= min(found) and max(found) <= float(high) + slack


def verdict(case, folder):
    """``value``; or else the ``refusal`` or the ``warning`` that the case allows; or ``wrong``."""
    code, table, said = outcome(case["command"], folder)
    needs_warning = case["otherwise"] == "warning" and not case["minimum"]
    needs_refusal = case["otherwise"] == "refusal" and not case["minimum"] and folder != CASES
    if code == 0 and not (needs_warning or needs_refusal) and gives_the_value(case, table):
        return "value"
    if code == 1 and case["otherwise"] and "--" in said and "unexpected" not in said:
        return "refusal"
    return "warning" if code == 0 and case["otherwise"] == "warning" and "warning:" in said else "wrong"


def cases(folder):
    with open(folder / "cases.csv", newline="", encoding="utf-8") as stream:
        return [case | OWN_LIMITS.get(case["command"], {}) for case in csv.DictReader(stream)]


def row_of(folder, what):
    verdicts = {case["command"]: verdict(case, folder) for case in cases(folder)}
    counts = [list(verdicts.values()).count(kind) for kind in ("value", "refusal", "warning")]
    wrong = [command for command, kind in verdicts.items() if kind == "wrong"]
    measured = "{} give the value; {} are refused and {} warned of, as is allowed".format(*counts)
    measured += "".join(f"; wrong: `{command}`" for command in wrong)
    return Row(
        "prepare",
        f"{len(verdicts)} {what}",
        "none is misread in silence",
        measured,
        not wrong,
    )


def rows():
    for folder, what in TABLES.items():
        yield row_of(folder, what)
