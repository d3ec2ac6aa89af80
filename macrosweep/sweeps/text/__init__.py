"""Text files, as editors and spreadsheets save them."""
