"""What a run leaves behind: NetCDF records, checkpoints and plots."""
