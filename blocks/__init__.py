"""The built-in blocks. Use them by their type names; these modules are private."""
