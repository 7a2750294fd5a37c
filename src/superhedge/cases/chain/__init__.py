"""What a case takes from the chain that it names."""
