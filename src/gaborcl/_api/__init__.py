"""The interface for notebooks: from arrays to band powers, without Snakemake."""
