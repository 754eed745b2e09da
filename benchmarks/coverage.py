"""How often tail-prob's regional intervals hold the truth: `python -m benchmarks.coverage`."""

import numpy as np

from climstat import tail_prob
from tests.literal import exponential_fields
from tests.support import yearly

TRIALS, SAMPLES, CHANCES = 200, 80, np.array([0.1, 0.01, 0.001])
TRUTHS = {
    "normal": lambda g: g,
    "lognormal": lambda g: np.exp(0.5 * g),
    "gennormal": lambda g: np.expm1(0.1 * g),
}

if __name__ == "__main__":
    rng, flat = np.random.default_rng(0), 0.01 * np.arange(10)
    print(
        "| family | statistic | coverage at 0.1, 0.01, 0.001 | median estimate over truth "
        "|\n|---|---|---|---|"
    )
    for family, transform in TRUTHS.items():
        many = transform(exponential_fields(rng, 500_000, 10, 4.5))
        for stat in ("max", "mean"):
            thresholds, found = np.quantile(getattr(many, stat)(axis=(1, 2)), 1 - CHANCES), []
            for seed in range(TRIALS):
                data = yearly(transform(exponential_fields(rng, SAMPLES, 10, 4.5)), lat=flat)
                result = tail_prob(
                    data, stat=stat, above=thresholds, marginal=family, samples=4000, seed=seed
                )
                covered = (result["lower"].fillna(0) <= CHANCES) & (result["upper"] >= CHANCES)
                found.append([covered, result["probability"] / CHANCES])
            coverage, ratio = np.mean(found, axis=0)[0], np.nanmedian(found, axis=0)[1]
            cells = (
                family,
                stat,
                ", ".join(f"{c:.0%}" for c in coverage),
                ", ".join(f"{r:.1f}" for r in ratio),
            )
            print("| " + " | ".join(cells) + " |", flush=True)
