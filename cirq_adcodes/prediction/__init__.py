"""From circuits and a device to the chances of their records."""
