"""What stands behind the `tvp` command."""
