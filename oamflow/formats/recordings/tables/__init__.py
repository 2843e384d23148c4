"""The reader of CSV files and other tables of text."""
