"""What the ERP is told."""
