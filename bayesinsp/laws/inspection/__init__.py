"""What an inspection reports about a crack of a given size."""
