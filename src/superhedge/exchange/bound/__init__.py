"""A lower bound on the slack over the whole domain. No finance."""
