"""Work past a limit is refused before memory is taken."""

import resource
import tracemalloc

import pytest

from climstat.common import machine
from tests.support import SAMPLE, monthly, shell, write

RUNS = f"{SAMPLE}/runs/c1_k1.nc {SAMPLE}/runs/c2_k2.nc --var tas"
AGAINST = f"{RUNS} --obs {SAMPLE}/obs"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (f"bias-hier {AGAINST} --chains 1000000000", "chains is 1,000,000,000"),
        (f"bias-hier {AGAINST} --draws 1000000000", "pass the limit of 2,000,000"),
        (f"bias-st {AGAINST} --min-ess 1000000000 --max-draws 1000000000", "lower --min-ess"),
        (f"bias-st {AGAINST} --grid 0.2", "about 1,600,000 cells pass the limit of 1,200"),
        (f"bias-hier {AGAINST} --grid 0.2 --kernels 900", "for so many models and kernels"),
        (f"compare-fields {RUNS} --grid 0.2 --regions 2", "for 2 regions"),
        (f"compare-fields {RUNS} --permutations 1000000000", "permutations is"),
        (f"gmrf-cost {AGAINST} --period=-999999:999999", "the record covers 1991-2010"),
        (f"gmrf-cost {AGAINST} --grid 0.01", "pass the limit of 30,000,000"),
        (f"surrogate-sample {RUNS} --samples 1000000000000", "samples is"),
        (f"tail-prob {RUNS} --stat max --above 1 --samples 1000000000000", "samples is"),
        (f"tail-prob {RUNS} --grid 0.1 --above 1:9:1000", "GB of memory"),
    ],
    ids=lambda text: text.split()[0],
)
def test_absurd_options(cli, words, cause, monkeypatch):
    monkeypatch.setattr(machine, "allowed_bytes", lambda: 8e9)
    tracemalloc.start()
    try:
        cli(*words.split()).refuses(cause)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def test_a_grid_too_fine_to_lay_out(cli):
    cli("prepare", f"{SAMPLE}/obs", "--grid", "1e-9").refuses("not a spacing", code=2)


def test_only_the_cells_that_all_datasets_share_count(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("climstat.inputs.load._QUICKLY_READ_VALUES", 0)
    region = write(monthly(8, 1995, lat=[0.0, 4.0, 8.0], lon=[0.0, 4.0, 8.0]), tmp_path / "region.nc")
    options = ["--var", "tas", "--grid", "3", "--chains", "1", "--draws", "4"]
    cli("bias-st", region, "--obs", SAMPLE / "obs", *options).refuses("did not converge", code=3)


def test_fields_that_would_not_fit_on_the_disk(cli, tmp_path):
    words = f"surrogate-sample {RUNS} --grid 2 --samples 10000000 --marginal normal --no-plot".split()
    limit = (10**9, 10**9)
    done = shell(
        *words, "-o", tmp_path / "a.nc", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    )
    done.refuses("cannot write")
    assert not list(tmp_path.iterdir())
