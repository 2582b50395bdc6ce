"""Self-calibration: learning a `Correction` from the pairs themselves."""
