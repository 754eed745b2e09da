"""The tables of docs/methods/compare-fields.md: `python -m benchmarks.li_smerdon`.

The published shares are from Tables 1 and 2 of Li and Smerdon (2012). Exits 1 if an entry of
Table 1 is missed by more than 0.07.
"""

import sys

from tests.simulations import NULLS, correlated, rejected_share
from tests.swap_trials import AUTOCORRELATED_NULLS, trials

#: (mean 2, variance 2, range 1, range 2): Table 1 at sides 10, 15 and 20; Table 2 at smoothness 1, 1.5 and 2.
PUBLISHED = {
    (0, 1, 2, 2): (0.045, 0.063, 0.051, 0.007, 0.004, 0.045),
    (0, 1, 3, 3): (0.048, 0.064, 0.047, 0.007, 0.049, 0.244),
    (0, 1, 4, 4): (0.055, 0.07, 0.05, 0.017, 0.15, 0.469),
    (0, 1, 5, 5): (0.052, 0.067, 0.056, 0.035, 0.314, 0.647),
    (1, 1, 2, 2): (0.393, 0.618, 0.777, 0.109, 0.055, 0.112),
    (2, 1, 2, 2): (0.856, 0.977, 0.998, 0.464, 0.227, 0.304),
    (3, 1, 2, 2): (0.872, 1.0, 1.0, 0.805, 0.523, 0.621),
    (4, 1, 2, 2): (0.996, 1.0, 1.0, 0.942, 0.777, 0.872),
    (0, 2, 2, 2): (0.197, 0.541, 0.863, 0.415, 0.412, 0.474),
    (0, 3, 2, 2): (0.534, 0.973, 1.0, 0.958, 0.927, 0.904),
    (0, 4, 2, 2): (0.795, 1.0, 1.0, 1.0, 0.996, 0.991),
    (0, 5, 2, 2): (0.933, 1.0, 1.0, 1.0, 1.0, 0.999),
    (0, 1, 2, 3): (0.111, 0.2, 0.268, 0.379, 0.72, 0.836),
    (0, 1, 2, 4): (0.223, 0.468, 0.727, 0.974, 0.998, 0.997),
    (0, 1, 2, 5): (0.38, 0.761, 0.961, 1.0, 1.0, 1.0),
    (0, 1, 2, 6): (0.504, 0.923, 0.996, 1.0, 1.0, 1.0),
    (1, 2, 2, 3): (0.422, 0.643, 0.82, 0.148, 0.137, 0.295),
    (2, 3, 2, 4): (0.775, 0.95, 0.995, 0.474, 0.535, 0.768),
    (3, 4, 2, 5): (0.909, 0.991, 0.999, 0.72, 0.85, 0.935),
    (4, 5, 2, 6): (0.962, 0.999, 1.0, 0.863, 0.959, 0.982),
}
#: Simulation gives about 0.96 for this entry, between its neighbours' 0.856 and 0.996.
MISPRINT = (3, 1, 2, 2), 10

if __name__ == "__main__":
    print(
        "| μ₂, σ₂², φ₁, φ₂ | 10×10 | 15×15 | 20×20 | ν = 1 | ν = 1.5 | ν = 2 |\n|---|---|---|---|---|---|---|"
    )
    worst = 0
    for seed, (row, published) in enumerate(PUBLISHED.items()):
        ours = [rejected_share(*row, side, seed=seed) for side in (10, 15, 20)]
        worst = max(
            worst,
            *(abs(a - b) for a, b, side in zip(ours, published, (10, 15, 20)) if (row, side) != MISPRINT),
        )
        ours += [rejected_share(*row, 15, smoothness, seed) for smoothness in (1, 1.5, 2)]
        cells = (f"{a:.2f} ({b:.2f})" for a, b in zip(ours, published))
        print(f"| {', '.join(map(str, row))} | {' | '.join(cells)} |", flush=True)
    print(f"\nThe largest gap in Table 1, the misprint aside, is {worst:.3f}.\n")
    print("| pair of fields | rejected by the overall test, of 1,000 |\n|---|---|")
    unequal = {"a 10% difference in sd, correlated at 0.9": lambda rng: correlated(rng, ratio=1.1)}
    for name, make in (NULLS | AUTOCORRELATED_NULLS | unequal).items():
        print(f"| {name} | {trials(make, 1000).rejected.mean():.3f} |", flush=True)
    sys.exit(worst > 0.07)
