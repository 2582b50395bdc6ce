"""The camera front end: decode, pair, calibration, TF, rectify and check."""
