"""A run as data: its entries, its arrays and its folder on disk."""
