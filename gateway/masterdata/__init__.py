"""Master data as spreadsheets: what each kind looks like in rows, and how a file is read, checked and written."""
