"""The optimal quadratic estimator, in a disc's own modes. docs/qml.md has the method."""
