"""The errors with which an estimator's are compared."""
