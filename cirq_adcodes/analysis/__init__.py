"""Tables from datasets and predictions; fits, plots and the report."""
