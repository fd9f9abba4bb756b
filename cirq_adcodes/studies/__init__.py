"""A whole experiment within a budget. The package is not called `study`, which would hide that function."""
