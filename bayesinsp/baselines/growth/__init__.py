"""The classical estimates of a growth law, and their residuals."""
