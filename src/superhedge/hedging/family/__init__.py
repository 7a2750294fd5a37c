"""A deal's events as the engine sees them: scenarios, their data, and the slack in them."""
