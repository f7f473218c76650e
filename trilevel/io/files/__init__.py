"""Tables and datasets on disk: CSV, workbooks and netCDF. Nothing here knows of electricity."""
