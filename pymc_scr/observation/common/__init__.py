"""What captures and calls have in common, as surveys by point detectors. It is no process."""
