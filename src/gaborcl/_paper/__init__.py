"""The figures and claims of Hansen, Górski & Hivon (2002), drawn from ordinary experiments."""
