"""bias-hier at the size of Arisido et al. (2017), against JAGS; and 41 models on a 1° global grid."""

import shutil

import numpy as np

from benchmarks.harness import DATA, climstat, global_axes, measure, row, write_years
from climstat import open_result
from climstat.engine.kernels import Layout
from climstat.engine.mcmc.chains import evenly_chosen
from climstat.engine.mcmc.diagnostics import diagnose

JAGS_MODEL = """model {
  for (j in 1:J) {
    tau[j] ~ dt(0, 1 / 900, 1) T(0, )
    sigma[j] ~ dunif(0, 100)
    for (k in 1:q) { v[k, j] ~ dnorm(0, pow(tau[j], -2)) }
    for (i in 1:n) { B[i, j] ~ dnorm(inprod(W[i, ], a) + inprod(V[i, ], v[, j]), pow(sigma[j], -2)) }
  }
  inverse_g ~ dgamma(1, 0.5)
  for (k in 1:p) {
    omega2[k] ~ dunif(0, 100)
    a[k] ~ dnorm(0, inverse_g / omega2[k])
  }
}"""
JAGS_DRAWS = 600


def ensemble(name, lat, lon, models):
    """Files of biases drawn from the published model, and its matrices."""
    rng, points = np.random.default_rng(0), [axis.ravel() for axis in np.meshgrid(lat, lon, indexing="ij")]
    common, own = (Layout(*points).lattice(*shape).at(*points) for shape in ((6, 6), (5, 9)))
    smooth = rng.uniform(0.4, 1.2, (models, 1)) * rng.normal(size=(models, own.shape[1])) @ own.T
    biases = common @ rng.normal(size=common.shape[1]) + smooth + 0.3 * rng.normal(size=smooth.shape)
    fields = 280 + np.vstack([0 * biases[0], biases]).reshape(-1, 1, lat.size, lon.size)
    obs, *paths = (write_years(f"hier/{name}{i}.nc", lat, lon, field) for i, field in enumerate(fields))
    return ["bias-hier", *paths, "--obs", obs, "--no-plot", "-o", DATA / "out/hier.nc"], biases, common, own


def jags_rate(biases, common, own):
    """The lowest ESS of the scales and the common bias per CPU second of sampling, start-up aside."""

    def matrix(values):
        return f"structure(c({','.join(map(str, values.ravel(order='F')))}), .Dim=c{values.shape})"

    (folder := DATA / "jags").mkdir(exist_ok=True)
    data = {"B": matrix(biases.T), "W": matrix(common), "V": matrix(own), "J": len(biases), "n": len(own)}
    data |= {"p": common.shape[1], "q": own.shape[1]}
    (folder / "data.R").write_text("".join(f'"{name}" <- {value}\n' for name, value in data.items()))
    (folder / "model.bug").write_text(JAGS_MODEL)
    (folder / "seed.R").write_text('".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1\n')
    start = "load glm\nmodel in model.bug\ndata in data.R\ncompile\n"
    start += "parameters in seed.R\ninitialize\nupdate 150\n"
    cpu = []
    for draws in (4, JAGS_DRAWS + 4):
        (folder / "script").write_text(
            f"{start}monitor tau\nmonitor sigma\nmonitor a\nupdate {draws}\ncoda *\nexit\n"
        )
        cpu.append(measure("jags", "script", cwd=folder).cpu)
    names = np.array([line.split("[")[0] for line in (folder / "CODAindex.txt").read_text().splitlines()])
    draws = np.loadtxt(folder / "CODAchain1.txt")[:, 1].reshape(names.size, -1)
    watched = np.vstack([draws[names != "a"], common[evenly_chosen(len(common), 200)] @ draws[names == "a"]])
    return diagnose(watched.T[None])[1].min() / (cpu[1] - cpu[0])


def rows():
    lattices = "--kernels", "6x6", "--model-kernels", "5x9"
    words, *model = ensemble("paper", np.linspace(-35, 15, 27), np.linspace(-40, 20, 33), 6)
    larger = climstat(
        *ensemble("larger", np.linspace(-35, 15, 90), np.linspace(-40, 20, 99), 6)[0], *lattices
    )
    yield row(
        "`bias-hier`: 6 models, 891 cells, 36 and 45 kernels, to convergence",
        climstat(*words, *lattices),
        None,
        larger,
        "cells",
    )

    use = climstat(*words, *lattices, "--paper", "--draws", 4000)
    rate = open_result(DATA / "out/hier.nc").attrs["min_ess"] / use.cpu
    peer = jags_rate(*model) if shutil.which("jags") else None
    yield row(
        "the same with `--paper --draws 4000`: lowest ESS per CPU second",
        use,
        peer and f"JAGS with glm: {peer:.2g}",
        ours=f"{rate:.0f}",
        ratio=peer and rate / peer,
    )
    yield row(
        "`bias-hier`: 41 models, 1° global", climstat(*ensemble("global", *global_axes(180, 360), 41)[0])
    )
