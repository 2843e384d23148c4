"""The paper's figures, table and claims, from runs of the shipped flowgraphs."""
