"""What can be asked of one solved calibration, in each family."""
