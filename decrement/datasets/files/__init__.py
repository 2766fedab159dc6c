"""The input layer: any file that a user has, as a header and blocks of rows."""
