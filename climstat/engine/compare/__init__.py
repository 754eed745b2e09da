"""Tests of whether two random fields are alike.

The test of Li and Smerdon (2012) is in `single_steps`, which uses `whitening`. The overall test, which
is not in the paper, is in `swaps`. `autoregression` and `blocks` free it from persistence.
"""
