"""Tables of instruments, of weights, and of contracts that are held."""
