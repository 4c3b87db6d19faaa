"""The parameters: their declarations, units, starting values and fixed values."""
