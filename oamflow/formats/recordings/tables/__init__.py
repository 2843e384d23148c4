"""The reader of CSV files and other tables of text.

- `table`: the entry point, which turns a table's rows into images or ring frames.
- `layout`: examines the first lines to find where the numbers are.
- `cells`: splits lines into cells, and parses numbers.
- `header`, `units` and `labview`: interpret the rows above the numbers.
- `columns`: decides which columns hold light, and which hold times, indices or text.
- `axis_detection` and `detectors`: the tests on the values that `columns` relies on.
- `column_choice`: parses the user's option `columns`.
- `rows`: reads all the rows as numbers.
- `plain`: reads a table of any width whole, with no column left out, for files that are not recordings.
"""
