"""What the figures and claims need beyond an experiment's products. Each step stores its arrays."""
