"""Other tools' circuits and results, in and out."""
