"""From a case to a result, its run folder and its exports."""
