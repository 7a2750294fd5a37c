"""The parts of `run`: the file, its cases, the workers, the stored output and the plots."""
