"""Option chains, forwards and calibration."""
