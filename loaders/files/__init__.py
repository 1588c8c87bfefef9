"""Files as sources of rows.

source           a file, a folder or a stream as a `Source`
unpacking        telling the format from the bytes, and opening archives down to their tables
encodings        any text to UTF-8
delimited        CSV and TSV
header_row       finding the row that names the columns
json_records     JSON, JSON Lines and GeoJSON
xml_places       KML and GPX
binary_formats   spreadsheets, Parquet, Arrow and GIS files
shapefiles       what GDAL does not check of one
shape_json       GeoJSON, TopoJSON and Esri's JSON as shapes
layers           any of them read whole, for regions and exposures
"""
