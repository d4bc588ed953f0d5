"""Regressions with drifting coefficients: `TVPRegression`, `SVInMean` and `RandomWalk`."""
