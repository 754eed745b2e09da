"""The commands that read files as models write them, ours and the peers'.

To time one alone: python -m benchmarks.reading_cases CASE [climstat|CDO|NCO]
"""

import shlex
import shutil
import sys
from dataclasses import dataclass, field
from functools import partial

from benchmarks import model_files
from benchmarks.harness import CLIMSTAT, DATA, MONTH_DAYS, Use, measure

OUT = DATA / "out"

#: ncra's options for a mean of each twelve months, weighted by their lengths.
_NCRA = "ncra", "-O", "--mro", "-d", "time,,,12,12", "--prw", "-w", ",".join(map(str, MONTH_DAYS))


@dataclass(frozen=True)
class Case:
    """Our command, and for each peer the commands that together make the same means."""

    ours: tuple
    peers: dict = field(default_factory=dict)

    def use(self, repeats=1):
        OUT.mkdir(parents=True, exist_ok=True)
        return measure(*self.ours, repeats=repeats, cwd=DATA.parent.parent)

    def peer_use(self, peer, repeats=1):
        """None if the peer is not installed."""
        commands = self.peers[peer]
        if not shutil.which(commands[0][0]):
            return None
        OUT.mkdir(parents=True, exist_ok=True)
        uses = [measure(*command, repeats=repeats) for command in commands]
        return Use(
            seconds=sum(use.seconds for use in uses),
            cpu=sum(use.cpu for use in uses),
            megabytes=max(use.megabytes for use in uses),
        )


def _prepare(folder, names, *options, jobs=1):
    fields = [word for name in names for word in ("--var", name)]
    output = "--no-plot", "-q", "-o", OUT / "prepared.nc"
    return CLIMSTAT, "prepare", folder, *fields, *options, "--jobs", jobs, *output


def _deflated(folder_name="cmip-large", jobs=1, **layout):
    """3 GB if shuffled: 150 years of three fields at half a degree."""
    folder = model_files.cmip(folder_name, (360, 720), 1800, **layout)
    files = sorted(folder.iterdir())
    if layout.get("monthly"):
        means = ["yearmonmean", f"-select,name={','.join(model_files.CMIP_NAMES)}", *files]
    else:
        means = ["merge", *(word for file in files for word in ("-yearmonmean", file))]
    # -L, because the HDF5 library that CDO is usually built with is not safe in threads.
    peers = {"CDO": [("cdo", "-s", "-O", "-L", *means, OUT / "cdo.nc")]}
    if not layout:
        # -L 0, because the others do not deflate their results either.
        peers["NCO"] = [(*_NCRA, "-L", "0", file, OUT / f"nco_{file.name}") for file in files]
    return Case(_prepare(folder, model_files.CMIP_NAMES, jobs=jobs), peers)


def _history(form, months=360, hollow=False):
    folder = model_files.history(form, months, hollow)
    files = sorted(folder.iterdir())
    names = ",".join(model_files.CESM_NAMES)
    peers = {
        "CDO": [("cdo", "-s", "-O", "-L", "yearmonmean", f"-select,name={names}", *files, OUT / "cdo.nc")],
        # In two steps, because ncra's weighted means of groups are wrong when a group spans files.
        "NCO": [
            ("ncrcat", "-O", "-v", names, *files, OUT / "nco_months.nc"),
            (*_NCRA, OUT / "nco_months.nc", OUT / "nco.nc"),
        ],
    }
    return Case(_prepare(folder, model_files.CESM_NAMES), peers)


def _along_time(*options):
    return Case(_prepare(model_files.chunked_along_time(), ["tas"], *options))


def _seasons(*seasons):
    names = ",".join(model_files.CMIP_NAMES)
    folder = model_files.cmip("one-degree", (180, 360))
    return Case((sys.executable, "-m", "benchmarks.seasons", folder, names, *seasons))


def _ocean(*options):
    return Case(_prepare(model_files.ocean(), ["tos"], "--season", "Jan", *options))


#: Calling one writes its files, if they are not there yet, and gives the Case.
CASES = {
    "cmip": _deflated,
    "cmip-jobs2": partial(_deflated, jobs=2),
    "cmip-unshuffled": partial(_deflated, "cmip-large-unshuffled", shuffle=False),
    "cmip-tiles": partial(_deflated, "cmip-large-tiles", chunk=(90, 180)),
    "cmip-monthly": partial(_deflated, "cmip-large-monthly", monthly=True),
    "classic": partial(_history, "classic"),
    "classic-x10": partial(_history, "classic", 3600, hollow=True),
    "netcdf4": partial(_history, "netcdf4"),
    "netcdf4-x10": partial(_history, "netcdf4", 3600, hollow=True),
    "along-time": _along_time,
    "along-time-coarser": partial(_along_time, "--grid", "1"),
    "one-season": partial(_seasons, "ANN"),
    "five-seasons": partial(_seasons, "ANN", "DJF", "MAM", "JJA", "SON"),
    "ocean": _ocean,
    "ocean-conservative": partial(_ocean, "--regrid", "conservative"),
}


def main(name="", program="climstat"):
    if name not in CASES:
        sys.exit(f"{__doc__}The cases are: {', '.join(CASES)}")
    case = CASES[name]()
    if program == "climstat":
        print(shlex.join(map(str, case.ours)), flush=True)
        use = case.use()
    elif program not in case.peers or (use := case.peer_use(program)) is None:
        sys.exit(f"{program} is not installed, or is no peer in this case")
    print(f"{name}, {program}: {use.seconds:.2f} s, {use.cpu:.2f} s of CPU, {use.megabytes:.0f} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
