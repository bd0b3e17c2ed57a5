"""What a solve will take, before it is run."""
