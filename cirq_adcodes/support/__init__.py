"""Files, tables, units and sweeps: what every layer needs and none owns."""
