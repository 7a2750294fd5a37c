"""The quote date and the expiries, from sources that may disagree."""
