"""The two stages, sweeps, acceleration, outliers and the centralised references."""
