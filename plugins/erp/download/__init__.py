"""What the ERP sends: orders, and full supplies of master data."""
