"""Device files: our TOML, and the calibrations that vendors publish."""
