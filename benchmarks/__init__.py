"""Speed beside other implementations, and full-size reproductions of published results."""
