"""Random histories of an archive, played against `evaluate` and against a model of what it should do.

Runs arrive, grow, break, are mended, purged and moved; the recipe and the observations change; the stored
means are lost or damaged; and a night may be killed, with all its workers, just before or after any write.
The outcome must be that of a fresh folder that stores no means.
"""

import contextlib
import csv
import io
import itertools
import multiprocessing
import os
import random
import shutil
import signal
import sys
from functools import cache
from pathlib import Path

from climstat.cli.main import run
from climstat.inputs import means_folder
from tests.support import monthly

RECIPE = """\
runs = "archive/*"
[[step]]
name = "cost"
command = "gmrf-cost"
obs = "obs.nc"
season = "{season}"
no-plot = true
{extra}
"""
POOL = (
    '[[step]]\nname = "pool"\ncommand = "surrogate-sample"\npool = true\nmarginal = "normal"\nno-plot = true'
)
EXTRAS = ("", "fail-above = 1e9", POOL)
EVENTS = 13
#: These differ between two folders, or depend on the runs that have left.
UNLIKE = ("when", "rank", "cost_rank")


@cache
def content(first, years, seed):
    data = monthly(years, first, seed=seed, lat=[0.0, 10.0, 20.0], lon=[0.0, 10.0, 20.0])
    return bytes(data.to_netcdf(engine="scipy"))


def evaluate(folder, kill_at=None):
    """One night in a process of its own. Gives its exit code, and what it printed as errors."""
    context = multiprocessing.get_context("fork")
    moments = context.Value("i", 0)
    reader, writer = os.pipe()

    def moment():
        with moments.get_lock():
            moments.value += 1
            if moments.value == kill_at:
                os.killpg(0, signal.SIGKILL)

    def mortal(write):
        def call(*args, **kwargs):
            moment()
            write(*args, **kwargs)
            moment()

        return call

    def seldom_mortal(write):
        """The stored means are written so often that nearly every kill would otherwise come there."""
        calls = itertools.count(kill_at or 0)
        return lambda *args: (write if next(calls) % 25 else mortal(write))(*args)

    def night():
        os.setsid()
        sys.stderr = os.fdopen(writer, "w")
        os.replace = mortal(os.replace)
        os.unlink = mortal(os.unlink)
        means_folder._Writer.list = seldom_mortal(means_folder._Writer.list)
        os.fsync = lambda _: None  # a kill loses nothing that was written
        sys.exit(run(["evaluate", str(folder / "recipe.toml"), "-q"]))

    process = context.Process(target=night)
    process.start()
    os.close(writer)
    with os.fdopen(reader) as stream:
        told = stream.read()  # until its workers have gone too
    process.join()
    return process.exitcode, told


def ledger_of(folder):
    with open(folder / "scores/ledger.csv", newline="") as stream:
        rows = list(csv.DictReader(stream))
    plain = [{key: text.replace(str(folder), "") for key, text in row.items()} for row in rows]
    return {(row["run"], row["step"]): row for row in plain}


def filled(row, without=UNLIKE):
    return {key: text for key, text in row.items() if text and key not in without}


class History:
    def __init__(self, folder, seed):
        self.rng = random.Random(seed)
        self.root = Path(folder)
        self.folder = self.root / "project"
        (self.folder / "archive").mkdir(parents=True)
        self.names = (f"r{number}" for number in range(100))
        self.clock = 10**18
        self.season = "JJA"
        self.extra = self.rng.choice(EXTRAS)
        self.obs_seed = 0
        self.obs_sound = True
        self.runs = {}
        """Whether each run that is in the archive is sound."""
        self.scored = {}
        """Each run's season, observations and cost, if a whole night has seen it as it last was."""
        self.untold = set()
        """The failures that have been on record, and not yet printed."""
        self.seen = set()
        self.kills = 0
        self.write_recipe()
        self.mend_observations()

    def put(self, path, data):
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(data)
        # Two versions of one size and one second cannot be told apart once tar has dropped the fractions.
        self.clock += 10**9 + self.rng.randrange(1, 3 * 10**9)
        os.utime(path, ns=(self.clock, self.clock))

    def write_recipe(self):
        (self.folder / "recipe.toml").write_text(RECIPE.format(season=self.season, extra=self.extra))

    def some_run(self, sound=(True, False)):
        names = [name for name, state in self.runs.items() if state in sound]
        return self.rng.choice(names) if names else None

    def fill(self, name, first, data, sound):
        self.put(self.folder / f"archive/{name}/{first}.nc", data)
        self.runs[name] = sound
        self.scored.pop(name, None)

    def arrive(self):
        self.fill(next(self.names), 2000, content(2000, 8, self.rng.randrange(1, 40)), True)

    def grow(self):
        if name := self.some_run():
            self.fill(name, 2008, content(2008, 2, self.rng.randrange(40)), self.runs[name])

    def spoil(self):
        if name := self.some_run():
            self.fill(name, 2000, content(2000, 8, 1)[: self.rng.choice([3, 2000])], False)

    def mend(self):
        if name := self.some_run([False]):
            self.fill(name, 2000, content(2000, 8, self.rng.randrange(1, 40)), True)

    def purge(self):
        if name := self.some_run():
            shutil.rmtree(self.folder / "archive" / name)
            del self.runs[name]
            if self.rng.random() < 0.5:
                (self.folder / "archive" / name).mkdir()

    def rename(self):
        if name := self.some_run():
            new = next(self.names)
            (self.folder / "archive" / name).rename(self.folder / "archive" / new)
            self.runs[new] = self.runs.pop(name)

    def untar_elsewhere(self):
        self.folder = self.folder.rename(self.folder.with_name(self.folder.name + "2"))
        for path in self.folder.rglob("*"):
            os.utime(path, ns=(path.stat().st_mtime_ns // 10**9 * 10**9,) * 2)

    def change_recipe(self):
        self.season = self.rng.choice(["JJA", "JJA", "MAM"])
        self.extra = self.rng.choice(EXTRAS)
        self.write_recipe()

    def mend_observations(self):
        self.put(self.folder / "obs.nc", content(2000, 10, 100 + self.obs_seed))
        self.obs_sound = True

    def change_observations(self):
        """They are touched, replaced or damaged."""
        self.obs_seed = self.rng.choice([self.obs_seed, self.obs_seed, 1 - self.obs_seed])
        self.mend_observations()
        if self.rng.random() < 0.3:
            self.put(self.folder / "obs.nc", b"junk")
            self.obs_sound = False

    def lose_means(self):
        """All of them, or some of their files."""
        share = self.rng.choice([0.3, 1])
        for path in self.stored_means():
            if self.rng.random() < share:
                path.unlink()

    def damage_means(self):
        for path in self.stored_means():
            content = bytearray(path.read_bytes())
            start = self.rng.randrange(len(content) + 1)
            harm = self.rng.choice(["none", "cut", "zeros", "bits"])
            if harm == "cut":
                del content[start:]
            elif harm == "zeros":
                content[start : start + 512] = bytes(512)
            for _ in range(20 if harm == "bits" and content else 0):
                content[self.rng.randrange(len(content))] ^= 1 << self.rng.randrange(8)
            path.write_bytes(content)

    def stored_means(self):
        return sorted(self.folder.glob("scores/.means/*/*/*"))

    def night(self, kill_at=None):
        code, told = evaluate(self.folder, kill_at)
        assert "unexpected" not in told, told
        for path in self.folder.glob("scores/*/*.failed"):
            if (failure := (path.parent.name, path.stem, path.read_text())) not in self.seen:
                self.seen.add(failure)
                self.untold.add(failure[:2])
        self.untold = {(name, step) for name, step in self.untold if f"failed: {name}, {step}:" not in told}
        if code == -signal.SIGKILL:
            self.kills += 1
            # It may have replaced any result that was stale.
            now = self.season, self.obs_seed
            self.scored = {
                n: last for n, last in self.scored.items() if n not in self.runs or last[:2] == now
            }
            return code, told
        assert code == bool(told), told
        assert self.obs_sound or "obs.nc" in told
        assert all(step == "pool" and self.extra != POOL for _, step in self.untold), self.untold
        ledger = ledger_of(self.folder)
        for name, sound in self.runs.items() if self.obs_sound else ():
            assert ledger[name, "cost"]["status"] == ("ok" if sound else "failed")
            if sound:
                self.scored[name] = self.season, self.obs_seed, ledger[name, "cost"]["cost"]
        return code, told

    def play(self):
        events = [self.arrive, self.grow, self.spoil, self.mend, self.purge, self.rename]
        events += [self.arrive, self.untar_elsewhere, self.change_recipe, self.change_observations]
        events += [self.grow, self.lose_means, self.damage_means]
        self.arrive()
        self.arrive()
        for _ in range(EVENTS):
            if self.rng.random() < 0.6:
                self.night(self.rng.choice([None, self.rng.randrange(1, 12), self.rng.randrange(1, 40)]))
            self.rng.choice(events)()
        if not self.obs_sound:
            self.mend_observations()
        self.night()
        assert self.night() == (0, "")
        assert not list(self.folder.rglob("*.climstat-tmp"))
        assert {path.parent.name for path in self.folder.glob("scores/.means/runs/*/*")} <= set(self.runs)
        self.check(ledger_of(self.folder), self.fresh_ledger())

    def fresh_ledger(self):
        fresh = shutil.copytree(self.folder, self.root / "fresh", ignore=shutil.ignore_patterns("scores"))
        recipe = fresh / "recipe.toml"
        recipe.write_text("cache = false\n" + recipe.read_text())
        evaluate(fresh)
        return ledger_of(fresh)

    def check(self, ledger, fresh):
        for key, row in fresh.items():
            # An emptied folder is a run that has left, and a pool with no runs keeps its last result.
            if row["status"] != "waiting":
                unlike = (*UNLIKE, "note") if row["status"] == "failed" else UNLIKE
                assert filled(ledger[key], (*unlike, "run_date")) == filled(row, (*unlike, "run_date"))
        assert not [key for key in ledger if key not in fresh and key[0] in self.runs]
        for name, (season, obs_seed, cost) in self.scored.items():
            row = ledger[name, "cost"]
            assert row["cost"] == cost
            assert bool(row["rank"]) == ((season, obs_seed) == (self.season, self.obs_seed))
        ranked = [row for row in ledger.values() if row.get("rank")]
        for row in ranked:
            assert int(row["rank"]) == 1 + sum(
                float(other["score"]) < float(row["score"]) for other in ranked
            )


def warm_up(folder):
    """Load here what each forked night would otherwise import anew."""
    history = History(folder, 0)
    history.arrive()
    file = str(history.folder / "obs.nc")
    for words in (["gmrf-cost", file, "--obs", file], ["surrogate-sample", file, "--marginal", "normal"]):
        with contextlib.redirect_stdout(io.StringIO()):
            run([*words, "-q", "--no-plot", "-o", str(history.folder / "warm.nc")])
    import climstat.batch.report.site
    import climstat.cli.commands.evaluate
    import climstat.parallel.processes  # noqa: F401
