"""A run that goes on in the background, and the page that shows it."""
