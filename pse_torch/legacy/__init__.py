"""What only old files and options need. Only loading, and ``calibration.rule``, may import it."""
