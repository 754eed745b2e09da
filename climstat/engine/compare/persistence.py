"""Dependence between time steps: the Ljung–Box test, and its removal for the paper's test."""

import numpy as np
from scipy.special import chdtrc


def autocorrelation(anomalies: np.ndarray, lag: int) -> np.ndarray:
    """Each cell's sample autocorrelation, from (..., step, cell) anomalies; zero if it is constant."""

    def products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.einsum("...tc,...tc->...c", a, b)

    lagged = products(anomalies[..., lag:, :], anomalies[..., :-lag, :])
    return lagged / np.maximum(products(anomalies, anomalies), 1e-300)


def ljung_box(field: np.ndarray) -> np.ndarray:
    """Each cell's p-value for independent steps, over up to ten lags; NaN if constant, or under 8 steps."""
    steps = len(field)
    if steps < 8:
        return np.full(field.shape[1], np.nan)
    anomalies, lags = field - field.mean(axis=0), range(1, min(10, steps // 5) + 1)
    statistic = (
        steps * (steps + 2) * sum(autocorrelation(anomalies, lag) ** 2 / (steps - lag) for lag in lags)
    )
    return np.where(
        np.abs(anomalies).max(axis=0) > 1e-11 * np.abs(field).max(axis=0),
        chdtrc(len(lags), statistic),
        np.nan,
    )


def prewhitened(fields: np.ndarray) -> np.ndarray:
    """xₜ − ρxₜ₋₁ for (field, step, cell) values. Each cell has one ρ for all fields, so alike stays alike."""
    rho = autocorrelation(fields - fields.mean(axis=1, keepdims=True), 1).mean(axis=0)
    rho = np.clip(rho + (1 + 4 * rho) / fields.shape[1], -0.95, 0.95)
    return fields[:, 1:] - rho * fields[:, :-1]
