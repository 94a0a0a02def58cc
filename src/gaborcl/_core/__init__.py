"""The numerics: arrays and frozen objects in and out, and no files, config or plots."""
