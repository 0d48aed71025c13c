# Release dd04cdf wrote these notebooks; nbval is not to run them.
collect_ignore = ["study"]
