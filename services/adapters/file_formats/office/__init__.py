"""Converts text documents, presentations and workbooks to Markdown."""
