"""From YAML or Python calls to a checked plan. Knows no socket."""
