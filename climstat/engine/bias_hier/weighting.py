"""What a weighted mean of the models is worth, judged by leaving each model out."""

import numpy as np

#: One model is left out, and it takes three more to tell which of them is the odd one.
FEWEST_TO_JUDGE = 4
#: Stands in for a departure of exactly zero, to divide by.
_TINY = 1e-100
#: Further rounds change the shares little, or else slide toward giving one model everything.
_REWEIGHTINGS = 2


def jackknife_shifts(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """How far each row's weighted mean moves without each model, scaled so that squares sum to a variance.

    ``values`` are (row, model). The ``shares`` sum to 1 over the models.
    """
    models = values.shape[1]
    weighted_mean = (shares * values).sum(axis=1, keepdims=True)
    # Summed, since 1 − share would be lost to rounding for a model that has nearly all the weight.
    shares_of_others = shares @ (1 - np.eye(models))
    return np.sqrt((models - 1) / models) * shares / shares_of_others * (values - weighted_mean)


def left_out_error_ratio(biases: np.ndarray, spread: np.ndarray) -> float:
    """The RMS error of a weighted mean of the others in predicting each model, over their plain mean's.

    ``biases`` are (model, cell). The weights are found afresh without the model to be predicted, from
    the patterns in units of each cell's relative ``spread``. Offsets count equally in both means.
    """
    models = len(biases)
    departures = biases - biases.mean(axis=0)
    patterns = departures / spread
    patterns -= patterns.mean(axis=1, keepdims=True)

    # Row j of these holds the share of each other model in the prediction of model j.
    equal_shares = (1 - np.eye(models)) / (models - 1)
    weighted_shares = _shares_without_each(patterns)

    plain_errors = equal_shares @ departures - departures
    weighted_errors = plain_errors + (weighted_shares - equal_shares) @ patterns * spread
    plain_sizes = np.maximum(np.linalg.norm(plain_errors, axis=1), _TINY)
    ratios = np.linalg.norm(weighted_errors, axis=1) / plain_sizes
    # The median, since a model that happens to lie at the others' plain mean has a ratio without bound.
    return float(np.median(ratios))


def _shares_without_each(patterns: np.ndarray) -> np.ndarray:
    """Inverse-variance shares as (model left out, model), from (model, cell) patterns."""
    models = len(patterns)
    products = patterns @ patterns.T
    shares = np.zeros((models, models))
    for left_out in range(models):
        others = np.delete(np.arange(models), left_out)
        shares[left_out, others] = _inverse_variance_shares(products[np.ix_(others, others)])
    return shares


def _inverse_variance_shares(products: np.ndarray) -> np.ndarray:
    """Shares that sum to 1, from the inner products of the models' patterns."""
    shares = np.full(len(products), 1 / len(products))
    for _ in range(_REWEIGHTINGS):
        squared_departures = products.diagonal() - 2 * products @ shares + shares @ products @ shares
        # A model is part of the weighted mean, so its departure from it holds 1 − share of its variance.
        precision = (1 - shares) / np.maximum(squared_departures, _TINY)
        shares = precision / precision.sum()
    return shares
