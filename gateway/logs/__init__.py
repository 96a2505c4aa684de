"""The daily log files: traffic with devices, and attempts at delivery."""
