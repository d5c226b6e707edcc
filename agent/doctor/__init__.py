"""The checks of `covey doctor`."""
