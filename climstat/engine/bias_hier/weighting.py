"""What a weighted mean of the models is worth, judged by leaving each model out."""

import numpy as np

#: One model is left out, and it takes three more to tell which of them is the odd one.
FEWEST_TO_JUDGE = 4
#: Stands in for a departure of exactly zero, to divide by.
_TINY = 1e-100


def jackknife_shifts(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """How far each row's weighted mean moves without each model, scaled so that squares sum to a variance.

    ``values`` are (row, model). The ``shares`` sum to 1 over the models.
    """
    models = values.shape[1]
    departures = values - (shares * values).sum(axis=1, keepdims=True)
    others = shares @ (1 - np.eye(models))
    return np.sqrt((models - 1) / models) * shares / others * departures


def left_out_error_ratio(biases: np.ndarray, spread: np.ndarray) -> float:
    """The RMS error of a weighted mean of the others in predicting each model, over their plain mean's.

    ``biases`` are (model, cell). The weights are found afresh without the model to be predicted, from
    the patterns in units of each cell's relative ``spread``. Offsets count equally in both means.
    """
    departures = biases - biases.mean(axis=0)
    patterns = departures / spread
    patterns -= patterns.mean(axis=1, keepdims=True)
    products = patterns @ patterns.T
    models = len(biases)
    plain = (1 - np.eye(models)) / (models - 1)
    weighted = np.zeros((models, models))
    for model in range(models):
        others = np.delete(np.arange(models), model)
        weighted[model, others] = _inverse_variance_shares(products[np.ix_(others, others)])
    plain_errors = plain @ departures - departures
    weighted_errors = plain_errors + (weighted - plain) @ patterns * spread
    ratios = np.linalg.norm(weighted_errors, axis=1) / np.maximum(np.linalg.norm(plain_errors, axis=1), _TINY)
    # The median, since a model that happens to lie at the others' plain mean has a ratio without bound.
    return float(np.median(ratios))


def _inverse_variance_shares(products: np.ndarray) -> np.ndarray:
    """From the models' inner products. A departure from a weighted mean holds 1 − share of the variance."""
    shares = np.full(len(products), 1 / len(products))
    # Further rounds change little, or else slide toward giving one model everything.
    for _ in range(2):
        squares = products.diagonal() - 2 * products @ shares + shares @ products @ shares
        precision = (1 - shares) / np.maximum(squares, _TINY)
        shares = precision / precision.sum()
    return shares
