"""Read flowgraphs from YAML or Python calls, and check them into a plan for the runtime."""
