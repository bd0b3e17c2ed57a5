"""What every engine shares: the protocol, the loop over steps, and the records of a solve."""
