"""The built-in blocks. Use them by their type names; these modules are private.

Each file in a folder here is one block type, and holds the class of that name in CamelCase. Files that start with an
underscore hold shared code.
"""
