"""The bias that models share, and each one's own, after Arisido et al. (2017).

Read `model` first, which states the model. `priors` and `collapsed` give the posterior density of its
scales, `hierarchy` samples them, `fields` draws the fields given the scales, and `summaries` turns the
draws into maps. `decomposition` does all that in order.
"""
