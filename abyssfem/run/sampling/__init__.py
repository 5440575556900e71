"""The fields of a running model, as arrays by column and level."""
