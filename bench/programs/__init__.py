"""The processes that the cases time. Each function returns its answer as plain data."""
