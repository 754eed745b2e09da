"""The bias that models share, and each one's own, after Arisido et al. (2017).

Read `hierarchy` first, which states the model and samples its scales. `priors` and `collapsed` give the
posterior density of those scales, `collapsed` also draws the fields given them, and `summaries` turns the
draws into maps. `decomposition` does all that in order. `families` finds the models that count as one.
`trends` splits both the mean and the trend of a bias that changes in time, for `bias-st`.
"""
