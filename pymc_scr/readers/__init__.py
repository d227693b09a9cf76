"""From the files that ecologists keep to a `Survey`."""
