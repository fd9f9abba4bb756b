"""The search for a code and its circuits on one device, judged by the full prediction."""
