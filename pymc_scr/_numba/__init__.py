"""All that touches the numba compiler: its options, structs, hooks and elementary functions."""
