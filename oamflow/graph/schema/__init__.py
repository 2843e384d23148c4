"""The JSON Schema of a flowgraph, from which editors give completion, help and checks."""
