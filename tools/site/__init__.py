"""What MkDocs needs beside `mkdocs.yml`."""
