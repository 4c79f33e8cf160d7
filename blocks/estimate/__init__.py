"""The steps of the estimators."""
