"""From light to the counts of a camera or a ring of detectors."""
