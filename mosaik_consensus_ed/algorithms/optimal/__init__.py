"""`optimal` with losses: a primal-dual interior-point method, solved along the tree."""
