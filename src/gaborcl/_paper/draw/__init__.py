"""The painters of the figures. They read stored arrays and compute nothing that takes time."""
