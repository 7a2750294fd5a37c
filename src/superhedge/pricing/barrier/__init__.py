"""A barrier contract's value and Greeks, by the PDE or in closed form."""
