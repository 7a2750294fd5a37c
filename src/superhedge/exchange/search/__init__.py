"""Finding the scenarios in which given weights fall short."""
