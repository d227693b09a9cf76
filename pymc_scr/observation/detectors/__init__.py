"""What all surveys by detectors share. It is no process itself."""
