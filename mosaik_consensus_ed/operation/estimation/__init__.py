"""What the buses make of meters that err, or that give no angles."""
