"""Mistakes of the kinds that tests miss most easily, as (file, right text, wrong text)."""

INPUTS = "climstat/inputs/"
ENGINE = "climstat/engine/"

KNOWN_MISTAKES = [
    # --reduce max drops the unit's offset.
    (INPUTS + "execute/run.py", "values * scale[:, None] + offset[:, None]", "values * scale[:, None]"),
    # Weights are not renormalised: under a mask, and where cells are missing.
    (
        INPUTS + "space/regrid.py",
        "factors[weights.indices] * np.repeat(gain, np.diff(weights.indptr))",
        "factors[weights.indices]",
    ),
    (INPUTS + "space/regrid.py", "1e-9, covered, np.nan)", "1e-9, 1.0, np.nan)"),
    # A packed valid range omits add_offset.
    (INPUTS + "variables/packing.py", "limit * self.scale + self.offset", "limit * self.scale"),
    # A region loses its northern edge.
    ("climstat/common/regions.py", "lat <= north + ON_EDGE", "lat < north"),
    # Serial correlation raises the degrees of freedom.
    (
        ENGINE + "serial_correlation.py",
        "(1 - np.square(r)) / (1 + np.square(r))",
        "(1 + np.square(r)) / (1 - np.square(r))",
    ),
    # 2 tr(WΣWΣ) loses its 2.
    (ENGINE + "quadratic_forms.py", "quadratic = 2 * projected", "quadratic = projected"),
    # The allowance for a trend is 1: in the score, in tune and in the surrogate.
    (ENGINE + "quadratic_forms.py", "(1 + self.projected.from_trend)", "1"),
    ("climstat/methods/tuning/objectives.py", "(1 + biases.from_trend)", "1"),
    (
        ENGINE + "surrogate/samples.py",
        "float(1 + (self.trend_to - self.years.mean()) ** 2 / self.years.var())",
        "1.0",
    ),
    # Ljung–Box has N² for N(N + 2).
    (ENGINE + "serial_correlation.py", "steps * (steps + 2)", "steps * steps"),
    # A bias correction changes sign: of the lag-1 correlation, of the L-skewness and of the bootstrap.
    (ENGINE + "serial_correlation.py", "_lag_ones - 2 * _TABULATED", "_lag_ones + 2 * _TABULATED"),
    (ENGINE + "surrogate/pooled_fit.py", "1 + _L_SKEWNESS_BIAS", "1 - _L_SKEWNESS_BIAS"),
    (ENGINE + "surrogate/regional_intervals.py", "bias = median - estimate", "bias = estimate - median"),
    # The GEV's skewness is not mirrored for minima.
    (ENGINE + "surrogate/gev.py", "skewness=self.sign * standard.skewness", "skewness=standard.skewness"),
]
