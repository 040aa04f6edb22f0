"""The model that users hold: scoring, saving and loading."""
