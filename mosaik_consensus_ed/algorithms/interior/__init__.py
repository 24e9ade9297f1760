"""`optimal` with limits: a primal-dual interior-point method, solved along the tree."""
