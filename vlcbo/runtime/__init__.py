"""How the work is carried out: compiling, threads and progress. Nothing here changes a result."""
