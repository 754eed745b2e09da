"""Stand-ins for a random generator and for functions, with which a sampler's steps are held exactly."""

import numpy as np
from scipy import stats


class Scripted:
    """A generator whose methods give what is named for them: one value, or a tuple of values in turn.

    Normal and exponential draws are given as they are. All others are given as quantiles, so that they
    depend on the distribution that is asked for.
    """

    def __init__(self, **script):
        self._script = {name: list(v) if isinstance(v, tuple) else [v] for name, v in script.items()}

    def _next(self, name, size):
        values = self._script[name]
        value = values.pop(0) if len(values) > 1 else values[0]
        return value if size is None else np.broadcast_to(value, size).astype(float)

    def standard_normal(self, size, dtype=None):
        return self._next("normal", size)

    def standard_exponential(self, size):
        return self._next("exponential", size)

    def random(self, size=None):
        return self._next("random", size)

    def uniform(self, low=0.0, high=1.0, size=None):
        return low + (high - low) * self._next("uniform", size)

    def integers(self, low, high=None, size=None):
        low, high = (0, low) if high is None else (low, high)
        return np.floor(low + (high - low) * self._next("integers", size)).astype(int)

    def gamma(self, shape, size):
        return stats.gamma.ppf(self._next("gamma", size), shape)

    def chisquare(self, freedom):
        return stats.chi2.ppf(self._next("chisquare", np.shape(freedom)), freedom)

    def standard_t(self, freedom, size):
        return stats.t.ppf(self._next("t", size), freedom)

    def permutation(self, count):
        return np.arange(count)[::-1]


class Normals:
    """A generator that deals out a vector's entries as its standard normal draws."""

    def __init__(self, values):
        self._values = values
        self.used = 0

    def standard_normal(self, size, dtype=None):
        start = self.used
        self.used += int(np.prod(size))
        return self._values[start : self.used].reshape(size)


def mean_and_covariance(draw):
    """Of ``draw(rng)``, which must be linear in its normal draws, so that unit vectors give a root."""
    zeros = Normals(np.zeros(1000))
    mean = np.ravel(draw(zeros))
    root = np.array([np.ravel(draw(Normals(unit))) - mean for unit in np.eye(zeros.used)])
    return mean, root.T @ root


def replace(monkeypatch, owner, name, *answers):
    """Make a function give these answers in turn, and then the last again. Returns the calls' arguments."""
    calls = []

    def stand_in(*arguments):
        calls.append(arguments)
        return answers[min(len(calls), len(answers)) - 1]

    monkeypatch.setattr(owner, name, stand_in)
    return calls


def watch(monkeypatch, owner, name):
    """Let a function work as before. Returns a list that gains each call's arguments and answer."""
    calls = []
    function = getattr(owner, name)

    def watched(*arguments):
        answer = function(*arguments)
        calls.append((arguments, answer))
        return answer

    monkeypatch.setattr(owner, name, watched)
    return calls
