"""What is stored: stabilizer algebra, code families and damped subspaces."""
