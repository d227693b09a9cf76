"""Counts, binary detections, traps and flank photographs."""
