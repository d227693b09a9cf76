"""Cues heard by microphones."""
