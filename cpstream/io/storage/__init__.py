"""Folders of files, on a disk or on S3."""
