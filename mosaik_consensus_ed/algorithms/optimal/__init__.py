"""The method `optimal`: the least cost with AC losses and line limits, by waves on a tree."""
