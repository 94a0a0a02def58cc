"""CMB temperature band powers from windowed patches of sky."""
