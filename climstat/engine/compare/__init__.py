"""Tests of whether two random fields are alike.

The test of Li and Smerdon (2012) is in `whitening`. The overall test, which is an addition to theirs, is in
`swaps`. `autoregression` and `blocks` make it allow for serial correlation.
"""
