"""Biology and fishing, a file a process. Each turns its settings into arrays and parameter blocks."""
